# The public names. Type checkers read this file, and so does __init__.py, which imports each on first use.
# A function from outside core/, io/ and pipeline/ is also a step of pipelines.

from hsipipe import evaluation as evaluation
from hsipipe import extend as extend
from hsipipe.core.errors import DataWarning as DataWarning
from hsipipe.core.errors import InputError as InputError
from hsipipe.core.tables import Table
from hsipipe.evaluation.evaluate import evaluate as evaluate
from hsipipe.fusion.consistency import check_fusion as check_fusion
from hsipipe.fusion.degrade import degrade as degrade
from hsipipe.fusion.exemplar.library import train_exemplars as train_exemplars
from hsipipe.fusion.fuse import fuse as fuse
from hsipipe.io.export.export import export as export
from hsipipe.io.library import open_library as open_library
from hsipipe.io.open import open_cube as open_cube
from hsipipe.io.store.save import save as save
from hsipipe.io.store.tree import open_store as open_store
from hsipipe.mapping.classify import classify as classify
from hsipipe.mapping.splitting import split_labels as split_labels
from hsipipe.mapping.subpixels import map_subpixels as map_subpixels
from hsipipe.pipeline.run import run as run
from hsipipe.regions.clip import clip as clip
from hsipipe.regions.joining.step import mosaic as mosaic
from hsipipe.regions.mask import mask as mask
from hsipipe.regions.rasterize import rasterize as rasterize
from hsipipe.regions.zonal.step import zonal_statistics as zonal_statistics
from hsipipe.transforms.components import mnf as mnf
from hsipipe.transforms.components import pca as pca
from hsipipe.transforms.continuum import remove_continuum as remove_continuum
from hsipipe.unmixing.class_means import class_means as class_means
from hsipipe.unmixing.cover.step import map_cover as map_cover
from hsipipe.unmixing.endmembers import find_endmembers as find_endmembers
from hsipipe.unmixing.naming import name_endmembers as name_endmembers
from hsipipe.unmixing.unmix import unmix as unmix

__version__: str
_STEPS: Table
