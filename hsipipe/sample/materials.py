"""Made-up reflectance spectra, drawn to resemble those of a town. None is a measurement."""

import numpy as np
from scipy.interpolate import PchipInterpolator

# Bands of 15 nm, without those that water vapour absorbs.
WAVELENGTHS = np.r_[420:1340:15, 1460:1790:15, 1970:2420:15].astype(float)
_KNOTS = (400, 490, 550, 670, 760, 900, 980, 1100, 1200, 1300, 1450, 1650, 1800, 1940, 2200, 2340, 2450)
# Each material's class, and its reflectance in percent at the knots.
_MATERIALS = {
    "clay tile": ("roof", (5, 6, 10, 24, 30, 28, 31, 38, 43, 46, 47, 50, 50, 44, 46, 44, 40)),
    "bitumen": ("roof", (5, 5, 5, 6, 6, 7, 7, 8, 8, 9, 9, 10, 8, 10, 11, 8, 9)),
    "zinc": ("roof", (24, 26, 26, 24, 21, 17, 15, 17, 22, 28, 34, 40, 43, 44, 47, 48, 48)),
    "asphalt": ("pavement", (7, 9, 10, 11, 12, 12, 12, 13, 13, 13, 13, 14, 14, 13, 13, 12, 12)),
    "concrete": ("pavement", (14, 19, 23, 26, 28, 28, 29, 30, 30, 31, 29, 32, 31, 26, 28, 25, 24)),
    "lawn": ("grass", (3, 5, 12, 5, 44, 50, 48, 53, 46, 48, 16, 32, 28, 7, 17, 12, 8)),
    "meadow": ("grass", (4, 7, 12, 10, 32, 39, 39, 44, 41, 43, 23, 35, 31, 13, 20, 15, 12)),
    "broadleaf": ("tree", (2, 3, 7, 3, 36, 41, 38, 41, 33, 35, 8, 20, 17, 3, 9, 5, 3)),
    "conifer": ("tree", (1, 2, 4, 2, 22, 26, 23, 26, 19, 20, 4, 10, 8, 2, 4, 2, 2)),
    "loam": ("soil", (5, 9, 14, 20, 25, 29, 31, 34, 36, 38, 35, 40, 40, 32, 33, 35, 30)),
    "river": ("water", (4, 5, 6, 3, 1.5, 1, 0.6, 0.5, 0.4, 0.4, 0.3, 0.3, 0.3, 0.3, 0.3, 0.3, 0.3)),
}
CLASS_OF = {name: kind for name, (kind, _) in _MATERIALS.items()}
# How much two objects of one material differ, in brightness and in shape.
BRIGHTNESS, SHAPE = 0.12, 0.04


def draw_spectra(materials: list[str], rng: np.random.Generator) -> np.ndarray:
    """Return a spectrum (object, band) of each material that is named, no two alike."""
    percent = np.array([_MATERIALS[name][1] for name in materials], float)
    percent *= rng.lognormal(0, BRIGHTNESS, (len(percent), 1)) * rng.lognormal(0, SHAPE, percent.shape)
    return np.asarray(PchipInterpolator(_KNOTS, percent / 100, axis=1)(WAVELENGTHS))
