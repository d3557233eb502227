"""The kinds of ground that the library lacks: how much there is of each, where, and its mean spectrum."""

from dataclasses import dataclass

import numpy as np
from scipy.cluster.hierarchy import fcluster, linkage

from hsipipe.core.errors import warn
from hsipipe.unmixing.cover.misfit import thinned

# The kinds that a result has room for, and the pixels that are sorted into them.
KINDS, SORTED_PIXELS = 3, 512
# Pixels are of one kind if they differ by less than this fraction of their size and a fifth of the scene's.
ALIKE = 0.4
# A run warns if more than this fraction of the scene is unexplained.
NOTABLE = 0.02


@dataclass(frozen=True)
class Missing:
    """The largest kinds first. Those that are not needed have NaN, 0 and -1."""

    spectra: np.ndarray  # (kind, band)
    fractions: np.ndarray  # of the sample
    positions: np.ndarray  # (2, kind): the row and column of a typical pixel
    total: float = 0.0  # the fraction of all kinds, also those beyond the largest

    @classmethod
    def none(cls, bands: int, total: float = 0.0) -> "Missing":
        return cls(np.full((KINDS, bands), np.nan), np.zeros(KINDS), np.full((2, KINDS), -1), total)

    def mention(self) -> None:
        if self.total > NOTABLE:
            row, column = self.positions[:, 0]
            warn(
                f"library: no mixture of it explains {self.total:.0%} of the scene, as at row {row}, column "
                f"{column}. That ground is left out. Mask it if it is cloud, or else name the result's "
                "unexplained_spectra and add them to the library."
            )


def find_missing(
    pixels: np.ndarray, positions: np.ndarray, unexplained: np.ndarray, bands: np.ndarray
) -> Missing:
    """Sort the unexplained among a sample (pixel, used band) into kinds. `bands` masks the cube's."""
    missing = Missing.none(len(bands), float(unexplained.mean()))
    chosen = thinned(np.flatnonzero(unexplained), SORTED_PIXELS)
    sizes = np.linalg.norm(pixels, axis=1)
    spectra, size = pixels[chosen].astype(float), sizes[chosen, None] + 0.2 * np.quantile(sizes, 0.9)
    kinds = np.zeros(len(chosen), int)
    if len(chosen) > 1:
        kinds = fcluster(linkage(np.hstack([spectra / size, np.log(size)]), "average"), ALIKE, "distance") - 1
    for slot, kind in enumerate(np.argsort(-np.bincount(kinds), kind="stable")[:KINDS]):
        own = spectra[kinds == kind]
        typical = np.linalg.norm(own - own.mean(axis=0), axis=1).argmin()
        missing.spectra[slot, bands] = own.mean(axis=0)
        missing.fractions[slot] = missing.total * len(own) / len(chosen)
        missing.positions[:, slot] = positions[:, chosen[kinds == kind][typical]]
    return missing
