"""Files: a module per format, and the Zarr store."""
