# An AVIRIS or AVIRIS-NG flight line in ENVI format. Its header gives the wavelengths, the bad bands,
# the no-data value and the grid, which may be rotated.
#   hsipipe run pipelines/aviris_flight_line.yml --set inputs.scene=PATH.hdr -o line.zarr
inputs:
  scene: flight_line.hdr
steps:
  - find_endmembers:  # without `n`, the count is estimated from the scene
  - unmix: {local: true}
  - classify:
  - map_subpixels: {zoom: 3}
output: aviris_flight_line.zarr
