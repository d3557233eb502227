# yaml-language-server: $schema=../docs/pipeline.schema.json
# The AVIRIS scene of Indian Pines, which comes with the `samples` extra.
#   hsipipe run pipelines/indian_pines.yml
inputs:
  scene: sample:indian_pines
steps:
  - find_endmembers: {n: 8}
  - unmix:
  - classify:
  - map_subpixels: {zoom: 3}
output: indian_pines.zarr  # relative to this file
