"""Opening users' files and writing ours, whatever their format."""
