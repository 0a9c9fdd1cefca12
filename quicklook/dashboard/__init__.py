"""The views in a browser: live from a Bokeh server, or as one self-contained page."""
