"""Stations, cross-sections and characteristic points."""
