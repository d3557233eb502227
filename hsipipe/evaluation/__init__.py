"""Scores of endmembers, abundances and maps against a reference."""

from hsipipe.evaluation.abundance import score_abundance
from hsipipe.evaluation.maps import score_map
from hsipipe.evaluation.spectra import score_endmembers

__all__ = ["score_abundance", "score_endmembers", "score_map"]
