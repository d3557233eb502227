"""Results as the files that a GIS, ENVI or a spreadsheet reads."""
