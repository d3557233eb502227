"""The values under a click, field by field: of every pixel if they fit, and else of an even lattice."""

import math
from typing import Any

import numpy as np

from hsipipe.core.cube import endmember_colours, endmember_names, good_bands
from hsipipe.core.grid import Window
from hsipipe.core.kinds import variable_of
from hsipipe.engine.tiling import read_windows
from hsipipe.plotting.overview import pick, positions, strided
from hsipipe.plotting.panels import UNEXPLAINED_LEGEND, classes_of
from hsipipe.report.cover import is_cover
from hsipipe.report.html.notes import Notes
from hsipipe.report.html.packing import (
    LARGEST_CODE,
    pack_fractions,
    pack_spectra,
    pack_values,
    pack_whole,
    packed_bytes,
)
from hsipipe.report.html.spectra import band_axis, pack_table
from hsipipe.report.html.views import ViewImage

# Bytes for the fields that keep every pixel. A scene like Indian Pines just fits.
WHOLE_BYTES = 5_600_000
# Bytes for the others. Half of them are there only if the whole fields leave as many.
THINNED_BYTES = 2_000_000
# Class maps are drawn from their fields. Each keeps this many pixels at most, and all these bytes.
CLASS_PIXELS, CLASS_BYTES = 2**22, 1_500_000
# A fraction in thousandths takes no more bytes than this, even in noise.
FRACTION_BYTES = 1.4
# Spectra of more values than these, shared among the results, are too many to carry for modelling.
MODEL_VALUES = 300_000
# Later classes and endmembers go by their number.
MOST_NAMES = 1000
# The order in which fields get to keep every pixel. Spectra come last.
PRIORITY = {"abundance": 0, "uncertainty": 1, "scalar": 2}

Lattice = tuple[np.ndarray, np.ndarray]
Field = dict[str, Any]


def describe_probes(view: list[ViewImage], fraction: float, notes: Notes) -> dict[ViewImage, Field]:
    """Return the values of a view's images, in `fraction` of the report's bytes."""
    fields: dict[ViewImage, Field] = {}
    maps = [each for each in view if each.has_classes]
    for image in maps:
        with notes.attempt(f"'{image.title}'"):
            fields[image] = _class_field(image, CLASS_BYTES * fraction / len(maps))
    others = [each for each in view if each.kind != "guide" and not each.has_classes]
    model_values = MODEL_VALUES * fraction / max(1, sum(each.kind == "abundance" for each in view))

    def add(image: ViewImage, places: Lattice | None) -> None:
        with notes.attempt(f"'{image.title}' under a click"):
            fields[image] = _field(image, places, model_values)

    thinned: list[ViewImage] = []
    for image in sorted(others, key=lambda each: (PRIORITY.get(each.kind, len(PRIORITY)), each.is_reference)):
        fits = _pixel_bytes(image) * math.prod(image.shape) <= WHOLE_BYTES * fraction - packed_bytes(fields)
        # Beside thinned abundances, every pixel's residual is not worth its bytes and its time.
        outranked = any(each.kind == "abundance" and each.shape == image.shape for each in thinned)
        if fits and (image.kind == "abundance" or not outranked):
            add(image, None)
        else:
            thinned.append(image)
    left = WHOLE_BYTES * fraction - packed_bytes(fields)
    allowance = THINNED_BYTES * fraction / 2 + min(max(left, 0), THINNED_BYTES * fraction / 2)
    for image, places in _lattices(thinned, allowance).items():
        add(image, places)
    return {image: fields[image] for image in view if image in fields}


def _pixel_bytes(image: ViewImage) -> float:
    layers = math.prod(image.array.shape[:-2])
    if image.kind in ("abundance", "uncertainty"):
        return layers * (FRACTION_BYTES + (2 if image.result is not None and "choice" in image.result else 0))
    return layers + 8 if image.array.ndim == 3 else 2


def _lattices(images: list[ViewImage], allowance: float) -> dict[ViewImage, Lattice]:
    """Share bytes evenly between spectra and other values. Values on one grid keep the same pixels."""
    cubes, values = (
        [each for each in images if ("band" in each.array.dims) == flag] for flag in (True, False)
    )

    def pixels(group: list[ViewImage]) -> int:
        return max(1, int(allowance / (bool(cubes) + bool(values)) / sum(map(_pixel_bytes, group))))

    heaviest = {each.shape: each for each in sorted(values, key=lambda each: each.array.nbytes)}
    shared = {shape: strided(each.array, pixels(values)) for shape, each in heaviest.items()}
    lattices = {each: shared[each.shape] for each in values}
    for cube in cubes:
        rows, columns = positions(cube.array, math.isqrt(pixels(cubes)))
        # A measured spectrum is modelled from the same pixel's abundances, so it takes pixels that have them.
        if cube.result is None and cube.shape in shared:
            rows, columns = map(_among, (rows, columns), shared[cube.shape])
        lattices[cube] = rows, columns
    return lattices


def _among(wanted: np.ndarray, held: np.ndarray) -> np.ndarray:
    return np.unique(held[np.searchsorted((held[1:] + held[:-1]) / 2, wanted)])


def _read(array: Any, places: Lattice | None) -> np.ndarray:
    """Return (layer, pixel)."""
    values = pick(array, *places) if places else read_windows(array.data, [Window.whole(array.shape)])[0]
    return values.reshape(-1, math.prod(values.shape[-2:]))


def _placed(image: ViewImage, places: Lattice | None) -> Field:
    whole = places is None or tuple(map(len, places)) == image.shape
    return {
        "title": image.title,
        "kind": "label" if image.has_classes else image.kind,
        "shape": image.shape,
        "extent": image.extent,
        "lattice": None if whole else [each.tolist() for each in places or ()],
    }


def _class_field(image: ViewImage, allowance: float) -> Field:
    rows, columns = strided(image.array, CLASS_PIXELS)
    labels = pick(image.array, rows, columns)
    if image.kind == "label":
        labels = np.nan_to_num(labels).clip(0)
        names, colours = classes_of(image.array, int(labels.max()))
    else:
        labels = np.where(labels == 1, 1, 2)
        names, colours = map(list, zip(*UNEXPLAINED_LEGEND, strict=True))
    stride, packed = 1, pack_whole(labels.reshape(1, -1))
    while (excess := packed_bytes(packed) / allowance) > 1 and stride < max(labels.shape):
        stride = math.ceil(stride * math.sqrt(excess))
        packed = pack_whole(labels[::stride, ::stride].reshape(1, -1))
    legend = {"names": names[:MOST_NAMES], "colours": colours[:LARGEST_CODE]}
    return _placed(image, (rows[::stride], columns[::stride])) | legend | {"values": packed}


def _field(image: ViewImage, places: Lattice | None, model_values: float) -> Field:
    array, values, field = image.array, _read(image.array, places), _placed(image, places)
    if "band" in array.dims:
        good, measured = good_bands(array), image.kind == "cube" and image.result is None
        values = values if good.all() else np.where(good[:, None], values, np.nan)
        return field | band_axis(array) | {"values": pack_spectra(values), "measured": measured}
    field["values"] = pack_values(values) if image.kind == "scalar" else pack_fractions(values)
    if image.kind == "abundance":
        assert image.result is not None
        field["names"] = endmember_names(array)[:MOST_NAMES]
        field["colours"] = endmember_colours(array)[:MOST_NAMES]
        # The spectra of `map_cover` are only the classes' means, and their mixture is not its model.
        mixes = not (image.is_reference or is_cover(image.result))
        field |= {"mixes": mixes, "reference": image.is_reference}
        field["model"] = _model(image, places, model_values) if mixes else None
    return field


def _model(image: ViewImage, places: Lattice | None, most: float) -> dict[str, Any] | None:
    """Return what, with the abundances, gives a pixel's modelled spectrum."""
    result = image.result
    assert result is not None
    table = result.get("library") if "choice" in result else variable_of(result, "spectra")
    if table is None or table.size > most:
        return None
    model = pack_table(table) | {"local": "tile_y" in result.dims}
    for name, pack in (("brightness", pack_values), ("choice", pack_whole)):
        if name in result:
            model[name] = pack(_read(result[name], places))
    return model
