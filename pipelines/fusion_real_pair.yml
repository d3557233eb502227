# yaml-language-server: $schema=../docs/pipeline.schema.json
# A hyperspectral scene and a finer RGB, multispectral or panchromatic image of the same ground. If both are
# georeferenced, they may differ in CRS, origin and extent, and their pixels need not nest.
#   hsipipe run pipelines/fusion_real_pair.yml --set inputs.scene=PATH --set inputs.guide=PATH -o pair.zarr
inputs:
  scene: scene.hdr
  guide: guide.tif
steps:
  - fuse:  # estimates the response, the blur and the shift, unless `response`, `psf` or `shift` is given
  - check_fusion:  # there is no reference, so the result is degraded back to both inputs
  - find_endmembers:  # without `n`, the count is estimated
  - unmix:
  - classify:
output: fusion_real_pair.zarr
