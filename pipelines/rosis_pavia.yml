# yaml-language-server: $schema=../docs/pipeline.schema.json
# The ROSIS scene of Pavia University, as the Matlab file PaviaU.mat (see docs/data.md).
#   hsipipe run pipelines/rosis_pavia.yml --set inputs.scene=PATH/PaviaU.mat
inputs:
  scene:
    path: PaviaU.mat
    wavelengths: rosis  # the file has none
steps:
  - find_endmembers: {n: 9}  # as many as its ground truth has classes
  - unmix: {local: true}
  - classify:
  - map_subpixels: {zoom: 2}  # its pixels are only 1.3 m wide
output: rosis_pavia.zarr
