"""Validating dead-time corrections, ours and users', against the simulator's truth."""
