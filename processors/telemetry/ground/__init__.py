"""From packets to what the ground knows."""
