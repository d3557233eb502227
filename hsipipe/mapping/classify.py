"""`classify`: one class for each pixel."""

import inspect
import math
from collections.abc import Callable
from functools import partial
from typing import Annotated, Any, Literal

import numpy as np
import xarray as xr

from hsipipe.arguments import Count, Data, MapResult, Positive, Seed, checked
from hsipipe.cube import kinds_of, label_dtype, make_map
from hsipipe.errors import InputError
from hsipipe.grid import Grid
from hsipipe.mapping.angle import by_angle
from hsipipe.mapping.classifier import Classifier
from hsipipe.mapping.dominant import by_dominance
from hsipipe.mapping.kmeans import by_kmeans
from hsipipe.palette import UNCLASSIFIED
from hsipipe.tiling import Arrays, Input, Output, Region, map_tiles

# Each takes the data, and those of `classify`'s other arguments that its signature names.
METHODS: dict[str, Callable[..., Classifier]] = {
    "dominant": by_dominance,
    "angle": by_angle,
    "kmeans": by_kmeans,
}
# What a threshold bounds: its largest value that makes sense, and the unit to remind the user of.
BOUNDS = {"confidence": (1, "a share of one"), "angle": (math.pi / 2, "an angle in radians")}

Scene = Annotated[
    xr.Dataset | xr.DataArray, Data(("abundance",), by_method=(("angle", ("cube",)), ("kmeans", ("cube",))))
]
Library = Annotated[
    xr.DataArray, Data(("endmembers",), by_method=(("angle", ("endmembers",)),), implies="angle")
]


@checked
def classify(
    data: Scene,
    *,
    method: Literal["dominant", "angle", "kmeans"] | None = None,
    library: Library | None = None,
    n: Count | None = None,
    threshold: Positive | None = None,
    seed: Seed = 0,
) -> MapResult:
    """Label each pixel with one class.

    Parameters
    ----------
    data
        For ``"dominant"``, the result of `unmix` or abundances (endmember, y, x). Otherwise a cube.
    method
        ``"dominant"`` takes the most abundant endmember, ``"angle"`` the library's class that is nearest in
        spectral angle, and ``"kmeans"`` the nearest of `n` cluster centres. By default ``"angle"`` if there
        is a library, and else ``"dominant"``.
    library
        Spectra (endmember, band). Those with the same `class` coordinate, or else name, make one class.
    n
        The number of clusters.
    threshold
        Pixels beyond it get a last class, "unclassified". It is the least share for ``"dominant"``, the
        largest angle in radians for ``"angle"``, and the largest `distance` for ``"kmeans"``.
    seed
        Draws the sample and the starts of k-means.

    Returns
    -------
    xarray.Dataset
        `label` (y, x) runs from 1, and `confidence` from 0 to 1. Where there is no data they are 0 and NaN.
        ``"angle"`` adds the `angle` to the class, and ``"kmeans"`` the RMS `distance` to the centre.
    """
    if method is None and library is None and kinds_of(data) & {"cube", "abundance"} == {"cube"}:
        raise InputError(
            "data: a cube has no dominant endmember. Pass the result of hp.unmix, or give a library, "
            "or choose method='kmeans' with n."
        )
    method = method or ("dominant" if library is None else "angle")
    classifier = _prepare(method, data, seed, library=library, n=n)
    _check_threshold(threshold, classifier.misfit or "confidence")
    names = [*classifier.names, *([] if threshold is None else [UNCLASSIFIED])]
    outputs = {"label": Output(dtype=label_dtype(len(names))), "confidence": Output()}
    if classifier.misfit:
        outputs[classifier.misfit] = Output()
    label = partial(_classify, classifier.decide, classifier.misfit, threshold, len(names))
    arrays = map_tiles(label, [Input(classifier.source.data)], outputs, scratch=classifier.scratch)
    result = make_map("classify", Grid.of(classifier.source), arrays, names, method=method)
    if classifier.misfit:
        result[classifier.misfit] = result["confidence"].variable.copy(data=arrays[classifier.misfit])
    return result


def _prepare(method: str, data: object, seed: int, **options: Any) -> Classifier:
    """Fit a method, given just the options that it needs."""
    needs = list(inspect.signature(METHODS[method]).parameters)[1:]
    for name, value in options.items():
        if name in needs and value is None:
            raise InputError(f"{name}: the method '{method}' needs it. Give it, or choose another method.")
        if name not in needs and value is not None:
            raise InputError(f"{name}: the method '{method}' does not use it. Drop it, or set the method.")
    options["seed"] = seed
    return METHODS[method](data, **{name: options[name] for name in needs})


def _check_threshold(threshold: float | None, bounded: str) -> None:
    most, unit = BOUNDS.get(bounded, (math.inf, ""))
    if threshold is not None and threshold > most:
        raise InputError(f"threshold: it is {unit}, up to {most:.3g}, but is {threshold:g}. Convert it.")


def _classify(
    decide: Callable[[np.ndarray], Arrays],
    misfit: str | None,
    threshold: float | None,
    last: int,
    region: Region,
    tile: np.ndarray,
) -> Arrays:
    arrays = {name: values.reshape(region.core.shape) for name, values in decide(tile).items()}
    if threshold is not None:
        # In float32, as the values are written, so that a reader who compares them finds the same pixels.
        values, bound = arrays[misfit or "confidence"].astype(np.float32), np.float32(threshold)
        arrays["label"] = np.where(values > bound if misfit else values < bound, last, arrays["label"])
    return arrays
