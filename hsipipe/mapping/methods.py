"""The methods of `classify`, `map_subpixels` and `split_labels`, and what they hand back."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
import xarray as xr

from hsipipe.core.grid import Window
from hsipipe.core.tables import Methods
from hsipipe.engine.tiling import Arrays

# Each takes the data and the seed, and returns a `Classifier`.
CLASSIFY = Methods(
    "hsipipe.classify",
    {
        "dominant": "hsipipe.mapping.dominant:by_dominance",
        "angle": "hsipipe.mapping.angle:by_angle",
        "kmeans": "hsipipe.mapping.kmeans:by_kmeans",
        "supervised": "hsipipe.mapping.supervised:by_training",
    },
    implied={"labels": "supervised", "library": "angle"},
)
# Each takes the abundances, the zoom and the seed, and returns a `Placement`.
MAP_SUBPIXELS = Methods(
    "hsipipe.map_subpixels",
    {
        "adaptive": "hsipipe.mapping.adaptive:plan",
        "anneal": "hsipipe.mapping.anneal:plan",
        "interpolate": "hsipipe.mapping.interpolate:plan",
    },
)
# Each takes the seed and the fraction to train on, and returns a `Draw`.
SPLIT_LABELS = Methods(
    "hsipipe.split_labels",
    {"random": "hsipipe.mapping.splitting:by_pixels", "spatial": "hsipipe.mapping.splitting:by_blocks"},
)


@dataclass(frozen=True)
class Classifier:
    """A rule that labels each pixel of `source` by its values, and by those within `halo`."""

    source: xr.DataArray
    names: Sequence[str]
    # Picklable. From a tile to `label`, `confidence` and the misfit, each with a value per pixel.
    decide: Callable[[np.ndarray], Arrays]
    scratch: float  # bytes per pixel
    # The name of the output that a threshold bounds from above. Without one it bounds the confidence.
    misfit: str | None = None
    halo: int = 0
    legend: object = None  # a library or labels, whose colours the classes keep


def nearest(distances: np.ndarray, misfit: str) -> Arrays:
    """Label pixels by the least of their distances (class, pixel), which are not finite for no data.

    The confidence is 1 on a class's own spectrum, and 0 where the next class is as near.
    """
    valid = np.isfinite(distances).all(axis=0)
    distances = np.where(valid, distances, 1)
    best, pixels = distances.argmin(axis=0), np.arange(distances.shape[1])
    least = distances[best, pixels]
    distances[best, pixels] = np.inf
    second = distances.min(axis=0)
    ratio = np.divide(least, second, out=np.ones_like(least), where=second > 0)
    return {
        "label": np.where(valid, best + 1, 0),
        "confidence": np.where(valid, 1 - ratio, np.nan),
        misfit: np.where(valid, least, np.nan),
    }


@dataclass(frozen=True)
class Placement:
    """A method that is ready to run on any tile."""

    # Picklable. From the fractions (endmember, y, x) in a window of the scene to fine labels and confidence.
    place: Callable[[np.ndarray, Window], tuple[np.ndarray, np.ndarray]]
    halo: int
