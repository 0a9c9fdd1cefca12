"""Raster maps from files and archives."""
