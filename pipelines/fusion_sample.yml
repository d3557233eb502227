# yaml-language-server: $schema=../docs/pipeline.schema.json
# Fusion where the answer is known: the sample is made into a coarse cube and a fine guide with few bands,
# these are fused, and the result is mapped and compared with the sample.
#   hsipipe run pipelines/fusion_sample.yml
inputs:
  scene: sample:indian_pines
steps:
  - degrade: {factor: 4}
  - fuse:  # kriging, with the blur and the shift estimated
  - find_endmembers: {n: 8}
  - unmix:
  - classify:
  - evaluate: {reference: scene}  # scores the fused cube
  - check_fusion:
output: fusion_sample.zarr  # relative to this file
