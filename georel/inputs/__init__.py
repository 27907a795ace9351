"""The project file and every reader. Coordinate systems, units and nodata are settled here, once."""
