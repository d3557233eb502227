"""The values under a click: of every pixel if they fit, and else of an even grid of pixels."""

import math
from typing import Any

import numpy as np

from hsipipe.core.cube import endmember_colours, endmember_names, good_bands
from hsipipe.core.grid import Window
from hsipipe.core.kinds import variable_of
from hsipipe.engine.tiling import read_windows
from hsipipe.plotting.overview import pick, positions
from hsipipe.plotting.panels import classes_of
from hsipipe.report.cover import is_cover
from hsipipe.report.html.notes import Notes
from hsipipe.report.html.packing import pack_spectra, pack_values
from hsipipe.report.html.spectra import band_axis, pack_table
from hsipipe.report.html.views import Image

# Bytes before compression. Every pixel is worth more of them, which a scene like Indian Pines just fits.
WHOLE_BYTES, THINNED_BYTES = 5_600_000, 2_000_000
# Spectra of more values than these, shared among the results, are too many to carry for modelling.
MODEL_VALUES = 300_000
# Later classes and endmembers go by their number.
MOST_NAMES = 1000

Lattice = tuple[np.ndarray, np.ndarray]


def describe_probes(view: list[Image], fraction: float, notes: Notes) -> dict[str, Any]:
    """Return a view's values, in `fraction` of the report's bytes."""
    images = [each for each in view if each.kind != "guide"]
    # The heaviest image decides how many pixels can be read.
    anchor = max((each for each in images if not each.box), key=lambda each: each.array.nbytes)
    lattice = None
    if sum(_pixel_bytes(each) * math.prod(each.array.shape[-2:]) for each in images) > WHOLE_BYTES * fraction:
        side = math.isqrt(int(THINNED_BYTES * fraction) // sum(map(_pixel_bytes, images)))
        lattice = positions(anchor.array, max(1, side))
    fields = []
    for image in images:
        with notes.attempt(f"'{image.title}' under a click"):
            places = image.under(anchor, *lattice) if lattice else None
            models = sum(each.kind == "abundance" for each in images)
            fields.append(_field(image, places, MODEL_VALUES * fraction / max(1, models)))
    return {"shape": anchor.array.shape[-2:], "lattice": _listed(lattice), "fields": fields}


def _pixel_bytes(image: Image) -> int:
    layers = math.prod(image.array.shape[:-2])
    if image.kind in ("abundance", "uncertainty"):
        return 4 * layers if image.result is not None and "choice" in image.result else 2 * layers
    return layers + 8 if image.array.ndim == 3 else 2


def _listed(lattice: Lattice | None) -> list[list[int]] | None:
    return [each.tolist() for each in lattice] if lattice else None


def _read(array: Any, places: Lattice | None) -> np.ndarray:
    """Return (layer, pixel)."""
    values = pick(array, *places) if places else read_windows(array.data, [Window.whole(array.shape)])[0]
    return values.reshape(-1, math.prod(values.shape[-2:]))


def _field(image: Image, places: Lattice | None, model_values: float) -> dict[str, Any]:
    array, values = image.array, _read(image.array, places)
    field: dict[str, Any] = {
        "title": image.title,
        "kind": image.kind,
        "shape": array.shape[-2:],
        "extent": image.extent,
        "lattice": _listed(places),
    }
    if "band" in array.dims:
        good, measured = good_bands(array), image.kind == "cube" and image.result is None
        values = values if good.all() else np.where(good[:, None], values, np.nan)
        return field | band_axis(array) | {"values": pack_spectra(values), "measured": measured}
    field["values"] = pack_values(values, whole=image.kind == "label")
    if image.kind in ("scalar", "uncertainty"):
        return field
    if image.kind == "label":
        names, colours = classes_of(array)
    else:
        names, colours = endmember_names(array), endmember_colours(array)
    field |= {"names": names[:MOST_NAMES], "colours": colours[:MOST_NAMES]}
    if image.kind == "abundance":
        assert image.result is not None
        # The spectra of `map_cover` are only the classes' means, and their mixture is not its model.
        mixes = not (image.is_reference or is_cover(image.result))
        field |= {"mixes": mixes, "reference": image.is_reference}
        field["model"] = _model(image, places, model_values) if mixes else None
    return field


def _model(image: Image, places: Lattice | None, most: float) -> dict[str, Any] | None:
    """Return what, with the abundances, gives a pixel's modelled spectrum."""
    result = image.result
    assert result is not None
    table = result.get("library") if "choice" in result else variable_of(result, "spectra")
    if table is None or table.size > most:
        return None
    model = pack_table(table) | {"local": "tile_y" in result.dims}
    for name in ("brightness", "choice"):
        if name in result:
            model[name] = pack_values(_read(result[name], places), whole=name == "choice")
    return model
