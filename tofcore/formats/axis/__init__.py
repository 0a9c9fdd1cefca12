"""From a file's channels, flight times or masses to bins, and back."""
