"""Makes the pictures of the tutorials, from their own commands, and those of the dashboard."""
