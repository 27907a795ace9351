"""GeoPackage, styles, map, report and exports."""
