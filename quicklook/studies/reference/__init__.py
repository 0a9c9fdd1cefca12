"""Building reference sets from users' sources, and evaluating them."""
