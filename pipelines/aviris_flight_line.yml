# yaml-language-server: $schema=../docs/pipeline.schema.json
# An AVIRIS or AVIRIS-NG flight line in ENVI format. Its header gives the wavelengths, the bad bands,
# the no-data value and the grid, which may be rotated. A .spc or .gain file beside it is used too.
#   hsipipe run pipelines/aviris_flight_line.yml --set inputs.scene=PATH.hdr -o line.zarr
inputs:
  scene:
    path: flight_line.hdr
    # drop: water  # the bands that water vapour absorbs, where the header has wavelengths but no bad bands
    # window: [0, 1000, 0, 500]  # top, bottom, left, right: try a part first
steps:
  - find_endmembers:  # without `n`, the count is estimated from the scene
  - unmix: {local: true}
  - classify:
  - map_subpixels: {zoom: 3}
output: aviris_flight_line.zarr
