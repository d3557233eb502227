# yaml-language-server: $schema=../docs/pipeline.schema.json
# Trains on a tenth of the labelled pixels of Indian Pines, and scores the map on the others.
# The scene comes with the `samples` extra.
#   hsipipe run pipelines/indian_pines_supervised.yml
inputs:
  scene: sample:indian_pines
  truth: sample:indian_pines_truth
steps:
  - split_labels: {labels: truth, share: 0.1}  # `method: spatial` is the harder, fairer test
  - classify: {labels: split_labels/train}
  - evaluate: {reference: split_labels/test}
output: indian_pines_supervised.zarr  # relative to this file
