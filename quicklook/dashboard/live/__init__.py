"""What the dashboard keeps of a hub, and what it asks of one."""
