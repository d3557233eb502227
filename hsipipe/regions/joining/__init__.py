"""`mosaic`: its grid, the bands and classes that its images share, and what a sample shows of them."""
