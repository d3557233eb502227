"""What a mosaic holds: the layers that all its images have, on common bands and classes."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial, reduce
from typing import Any

import numpy as np
import xarray as xr

from hsipipe.core.cube import endmember_names, label_dtype, stated_colours
from hsipipe.core.errors import InputError
from hsipipe.core.kinds import describe
from hsipipe.core.labels import class_names
from hsipipe.core.palette import class_colours
from hsipipe.engine.assembling.mosaic import SOURCE, Probe
from hsipipe.engine.assembling.sources import Convert
from hsipipe.engine.fits import unless_planning
from hsipipe.engine.tiling import Output
from hsipipe.regions.joining.bands import common_bands
from hsipipe.regions.joining.classes import all_classes, labels_to, layers_to, require_same_meaning
from hsipipe.regions.joining.overlaps import Measure
from hsipipe.regions.layers import Layers


@dataclass(frozen=True)
class Contents:
    template: Layers  # the first image, with the mosaic's bands, classes and attributes
    outputs: dict[str, Output]
    converts: dict[str, dict[str, Convert]]  # by image and layer
    measure: Measure
    good: np.ndarray  # mask of the main layer's bands or classes that count

    @property
    def probe(self) -> Probe:
        usable = np.flatnonzero(self.good)
        bands = np.unique(usable[np.array([1, 3, 5]) * len(usable) // 6])
        return Probe(tuple(bands.tolist()), self.measure == "labels")


def merge_contents(images: Mapping[str, Layers]) -> Contents:
    first = _shared(_require_one_kind(images), list(images.values()))
    values = {name: each.value for name, each in images.items()}
    layers, coords, sizes = first.layers, first.coords, dict(first.value.sizes)
    converts, good = {name: dict[str, Convert]() for name in images}, None
    if banded := [key for key, layer in layers.items() if layer.dims[0] == "band"]:
        good, shifts = common_bands(values)
        coords["good"] = xr.Variable("band", good)
        for name, shift in shifts.items():
            converts[name] |= dict.fromkeys(banded, shift)
    if fractions := [key for key, layer in layers.items() if layer.dims[0] == "endmember"]:
        names = {name: endmember_names(each) for name, each in values.items()}
        classes = all_classes(names.values())
        unless_planning(partial(require_same_meaning, values, classes))
        if any(each != classes for each in names.values()):
            _set_classes(first, classes, stated_colours(classes, *values.values()))
            sizes["endmember"] = len(classes)
            for name, own in names.items():
                converts[name] |= {key: layers_to(classes, own) for key in fractions if key in layers}
    outputs = {}
    for key, layer in layers.items():
        dtype = reduce(np.promote_types, (each.layers[key].dtype for each in images.values()))
        if legends := _legends(images, key):
            classes = all_classes(legends.values())
            if not fractions:
                unless_planning(partial(require_same_meaning, values, classes))
            stated = (xr.DataArray(attrs=each.layers[key].attrs) for each in images.values())
            layer.attrs["class_names"] = classes
            layer.attrs["class_colors"] = class_colours(classes, stated_colours(classes, *stated))
            dtype = np.promote_types(dtype, label_dtype(len(classes)))
            for name, own in legends.items():
                converts[name] |= {} if own == classes[: len(own)] else {key: labels_to(classes, own, name)}
        lead = tuple(sizes[dim] for dim in layer.dims[:-2])
        outputs[key] = Output(lead, np.promote_types(dtype, np.float32) if lead else dtype)
    main = first.main
    if good is None or main.dims[0] != "band":
        good = np.ones(math.prod(next(iter(outputs.values())).lead), bool)
    is_map = "class_names" in main.attrs or (main.ndim == 2 and main.dtype.kind != "f")
    measure: Measure = "labels" if is_map else "fractions" if main.dims[0] == "endmember" else "spectra"
    return Contents(first, outputs, converts, measure, good)


def _require_one_kind(images: Mapping[str, Layers]) -> Layers:
    def said(image: Layers) -> str:
        kind = {"cube": "a cube", "abundances": "abundances", "map": "a class map"}.get(
            describe(image.value).kind or ""
        )
        inside = (
            f" in a Dataset, as '{next(iter(image.layers))}'" if isinstance(image.value, xr.Dataset) else ""
        )
        return (kind or f"an array {image.main.dims}") + inside

    called, first = next(iter(images.items()))
    expected = said(first)
    for name, image in images.items():
        if said(image) != expected:
            raise InputError(
                f"{name}: it holds {said(image)}, and {called} holds {expected}. Join like with like."
            )
    return first


def _shared(first: Layers, images: Sequence[Layers]) -> Layers:
    """Return a copy of the first image, without the variables and attributes in which the others differ."""
    layers = {}
    for key, layer in first.layers.items():
        if key != SOURCE and all(
            key in each.layers and each.layers[key].dims == layer.dims for each in images
        ):
            layers[key] = layer.copy(deep=False)
            layers[key].attrs = _common([each.layers[key].attrs for each in images], np.array_equal)
    variables = _common([each.variables for each in images], xr.Variable.equals)
    attrs = _common([each.attrs for each in images], np.array_equal)
    return replace(first, layers=layers, coords=dict(first.coords), variables=variables, attrs=attrs)


def _common(mappings: Sequence[Mapping[Any, Any]], same: Callable[[Any, Any], bool]) -> dict[Any, Any]:
    first, *others = mappings
    return {
        key: value
        for key, value in first.items()
        if all(key in each and same(value, each[key]) for each in others)
    }


def _set_classes(image: Layers, classes: list[str], colours: list[str]) -> None:
    """Give an image other classes, and remove what only holds for its own, such as positions in a library."""
    held: list[dict[Any, xr.Variable]] = [image.coords, image.variables, image.layers]
    for variables in held:
        for key, each in list(variables.items()):
            if "endmember" in each.dims and not ("y" in each.dims and each.dtype.kind == "f"):
                del variables[key]
    image.coords["endmember"] = xr.Variable("endmember", np.array(classes, str))
    if any(colours):
        image.coords["color"] = xr.Variable("endmember", np.array(colours, str))


def _legends(images: Mapping[str, Layers], key: str) -> dict[str, list[str]]:
    """Return each image's class names for a layer of labels, or nothing if none has any."""
    legends = {name: class_names(each.layers[key]) for name, each in images.items()}
    named = [name for name, each in legends.items() if each]
    for name in (name for name in legends if named and name not in named):
        raise InputError(
            f"{name}: its classes have no names, so they cannot be matched with those of {named[0]}. Set its "
            "attribute class_names, in which entry k names label k + 1."
        )
    return legends if named else {}
