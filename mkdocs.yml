site_name: hsipipe
site_description: Cover, abundances and sharper maps from hyperspectral scenes of any size
use_directory_urls: false  # so that the pages open from the disk

theme:
  name: material
  font: false
  palette: {primary: teal, accent: teal}
  features: [content.code.copy, navigation.footer, navigation.top]
extra_css: [site.css]

hooks: [docs/hooks.py]
exclude_docs: |
  *.py
  __pycache__/

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences
  - toc: {permalink: true, toc_depth: 3}

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            docstring_style: numpy
            docstring_options: {warn_missing_types: false}
            docstring_section_style: list
            extensions: ["docs/hooks.py:WithoutAnnotations"]
            filters: ["!^_"]
            heading_level: 3
            members_order: source
            separate_signature: true
            show_root_full_path: false
            show_root_heading: true
            show_source: false

nav:
  - Home: index.md
  - Install: install.md
  - Tutorial: tutorial.md
  - Choosing a method: choosing.md
  - How to:
      - Map a campaign: campaign.md
      - Write a pipeline: pipelines.md
      - Use the results in a GIS: gis.md
      - Explore the report: report.md
      - Plot in Python: plots.md
      - Run on a cluster: clusters.md
      - Use object storage: object_storage.md
      - Stop and resume: resume.md
      - Speed up a large run: scaling.md
      - Write an extension: extending.md
  - Steps and methods:
      - Study areas:
          - steps/mosaic.md
          - steps/clip.md
          - steps/mask.md
      - Cover:
          - steps/map_cover.md
          - steps/rasterize.md
          - steps/zonal_statistics.md
      - Unmixing:
          - steps/find_endmembers.md
          - steps/class_means.md
          - steps/name_endmembers.md
          - steps/unmix.md
          - local.md
      - Class maps:
          - steps/classify.md
          - steps/split_labels.md
          - steps/map_subpixels.md
      - Fusion:
          - steps/fuse.md
          - kriging: fusion/kriging.md
          - regression: fusion/regression.md
          - csu: fusion/csu.md
          - hbpg: fusion/hbpg.md
          - usdn: fusion/usdn.md
          - exemplar: fusion/exemplar.md
          - steps/train_exemplars.md
          - fusion/alignment.md
          - fusion/calibration.md
      - Transforms:
          - steps/pca.md
          - steps/mnf.md
          - steps/remove_continuum.md
      - Scoring:
          - steps/evaluate.md
          - steps/degrade.md
          - steps/check_fusion.md
  - Reference:
      - Python API: api.md
      - Steps in YAML: yaml.md
      - Command line: cli.md
      - formats.md
      - envi.md
      - libraries.md
      - sensors.md
      - limits.md
      - store.md
      - export.md
      - glossary.md
  - Measured figures: benchmarks.md
  - The project:
      - CHANGELOG.md
      - CONTRIBUTING.md
      - architecture.md
      - data.md
