"""What stands out over a spectrum of the bare substrate."""
