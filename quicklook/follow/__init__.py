"""Publishing the files that an instrument writes, while it writes them."""
