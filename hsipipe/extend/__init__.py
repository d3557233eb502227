"""What another package imports to add a reader, an unmixing method or a step. See docs/extending.md."""

from hsipipe.core.arguments import Cube, Labels, Mix, Spectra, checked
from hsipipe.core.cube import as_abundance, as_cube, as_labels, as_spectra
from hsipipe.core.grid import Grid
from hsipipe.core.kinds import declare
from hsipipe.engine.fits import fit
from hsipipe.engine.sampling import sample_cube
from hsipipe.engine.tiling import Input, Output, map_tiles
from hsipipe.io.readers import Format
from hsipipe.io.readers.raster import Raster
from hsipipe.spectral.problem import Solution

__all__ = [
    "Cube",
    "Format",
    "Grid",
    "Input",
    "Labels",
    "Mix",
    "Output",
    "Raster",
    "Solution",
    "Spectra",
    "as_abundance",
    "as_cube",
    "as_labels",
    "as_spectra",
    "checked",
    "declare",
    "fit",
    "map_tiles",
    "sample_cube",
]
