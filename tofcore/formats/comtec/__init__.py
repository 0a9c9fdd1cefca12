"""The list files (`.lst`) and histograms (`.mpa`) of FAST ComTec's counters."""
