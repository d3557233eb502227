# The cover of a simulated town. For your own campaign, change the paths, which are relative to this file.
inputs:
  lines: lines/*.hdr
  library: library.csv
  photo: photo.tif
steps:
  - mosaic: {images: lines}
  - clip: {area: districts.gpkg}
  - map_cover:
  - map_subpixels: {guide: photo}
  - evaluate: {result: map_cover, reference: survey.gpkg}
  - evaluate: {name: evaluate_fine, result: map_subpixels, reference: survey.gpkg}
  - zonal_statistics: {result: map_cover, zones: districts.gpkg, names: name}
output: cover.zarr
