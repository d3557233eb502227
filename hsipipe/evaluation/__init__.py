"""Scores of endmembers, abundances, maps and cubes against a reference."""

from hsipipe.evaluation.abundance import score_abundance
from hsipipe.evaluation.cubes import score_cube
from hsipipe.evaluation.maps import score_map
from hsipipe.evaluation.spectra import score_endmembers

__all__ = ["score_abundance", "score_cube", "score_endmembers", "score_map"]
