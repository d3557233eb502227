"""How far one cube is from another, as sums that add up over chunks."""

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True, eq=False)
class Differences:
    """Sums over the values that both cubes have. A score of no values is NaN."""

    counts: np.ndarray  # (band)
    squares: np.ndarray  # (band), of the errors
    totals: np.ndarray  # (band), of the reference
    energy: float  # the reference's squares
    angles: float  # in degrees
    angled: int  # pixels that are not all zero in either cube
    pixels: int
    missing: int  # pixels that only the reference has

    @classmethod
    def between(cls, result: np.ndarray, reference: np.ndarray, bands: np.ndarray) -> "Differences":
        """Compare two arrays (band, y, x) on a mask of bands, one band at a time to spare memory."""
        counts, squares, totals = np.zeros((3, len(bands)))
        cross, own, wanted = np.zeros((3, *result.shape[1:]))
        shared, known = np.zeros((2, *result.shape[1:]), bool)
        for band in np.flatnonzero(bands):
            ours, theirs, valid = on_shared_pixels(result[band], reference[band])
            counts[band], squares[band], totals[band] = (
                valid.sum(),
                ((ours - theirs) ** 2).sum(),
                theirs.sum(),
            )
            cross += ours * theirs
            own += ours**2
            wanted += theirs**2
            shared |= valid
            known |= np.isfinite(reference[band])
        angled = (own > 0) & (wanted > 0)
        cosines = cross[angled] / np.sqrt(own[angled] * wanted[angled])
        angles = float(np.degrees(np.arccos(cosines.clip(-1, 1))).sum())
        tallies = (int(mask.sum()) for mask in (angled, shared, known & ~shared))
        return cls(counts, squares, totals, float(wanted.sum()), angles, *tallies)

    @classmethod
    def placeholder(cls, bands: int) -> "Differences":
        ones = np.ones((bands, 1, 1))
        return cls.between(ones, ones, np.ones(bands, bool))

    @property
    def rmse(self) -> float:
        return float(np.sqrt(ratio(self.squares.sum(), self.counts.sum())))

    @property
    def band_rmse(self) -> np.ndarray:
        return np.sqrt(ratio(self.squares, self.counts))

    @property
    def relative_rmse(self) -> float:
        """The RMSE as a share of the reference's root mean square."""
        return float(np.sqrt(ratio(self.squares.sum(), self.energy)))

    @property
    def sam(self) -> float:
        return float(ratio(self.angles, self.angled))


def on_shared_pixels(result: np.ndarray, reference: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return both images in float64, with zero where either has no data, and a mask of the other pixels."""
    valid = np.isfinite(result) & np.isfinite(reference)
    ours, theirs = (np.where(valid, image, 0).astype(np.float64) for image in (result, reference))
    return ours, theirs, valid


def ratio(above: np.ndarray | float, below: np.ndarray | float) -> np.ndarray:
    """Divide, with NaN for a division by zero."""
    return above / np.where(below == 0, np.nan, below)
