"""The processes of a running system: starting, feeding, watching and stopping them."""
