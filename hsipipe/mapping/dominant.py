"""The map of each pixel's dominant endmember."""

import numpy as np

from hsipipe.core.cube import as_abundance, endmember_names, kinds_of
from hsipipe.core.errors import InputError
from hsipipe.engine.tiling import Arrays
from hsipipe.kernels.dominant import find_dominant
from hsipipe.mapping.methods import Classifier


def by_dominance(data: object, seed: int) -> Classifier:
    """The most abundant endmember."""
    if kinds_of(data) & {"cube", "abundance"} == {"cube"}:
        raise InputError(
            "data: a cube has no dominant endmember. Pass the result of hp.unmix, give labels or a "
            "library, or choose method='kmeans' with n."
        )
    abundance = as_abundance(data, "data")
    names = endmember_names(abundance)
    return Classifier(abundance, names, _decide, scratch=4 * len(names))


def _decide(abundance: np.ndarray) -> Arrays:
    real = np.float64 if abundance.dtype == np.float64 else np.float32
    flat = np.require(abundance, real, ["C", "W"]).reshape(len(abundance), -1)
    label, confidence = np.empty(flat.shape[1], np.int32), np.empty(flat.shape[1], np.float32)
    find_dominant(flat, label, confidence)
    return {"label": label, "confidence": confidence}
