"""Margins as array functions. No files, no GIS."""
