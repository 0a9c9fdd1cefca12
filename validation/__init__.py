"""Long statistical runs, each printing figures beside targets: `python -m validation.NAME`."""
