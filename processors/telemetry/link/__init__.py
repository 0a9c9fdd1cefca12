"""A model of the link and the memory in front of it."""
