"""The plot that suits each kind of data."""

import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from hsipipe.core.errors import InputError
from hsipipe.core.kinds import describe
from hsipipe.plotting import images, maps
from hsipipe.plotting.drawing import LARGE, draw_panel
from hsipipe.plotting.maps import agreement
from hsipipe.plotting.panels import unexplained_panel
from hsipipe.plotting.references import has_sample
from hsipipe.plotting.spectra import spectra


def plot(data: xr.DataArray | xr.Dataset, ax: Axes | None) -> Axes | Figure:
    if isinstance(data, xr.Dataset):
        if has_sample(data):
            if ax is not None:
                raise InputError("ax: the scores take a panel for each class. Leave it out.")
            return agreement(data)
        found = describe(data)
        if found.main is None or (found.kind is None and len(data) > 1):
            raise InputError(
                f"plot: the Dataset holds no cube, spectra, abundances or map. Pick one of {list(data)}."
            )
        if found.kind == "map":
            return maps.classes(data, ax)
        data = data[found.main]
    if images.is_layer(data) and describe(data.squeeze(set(data.dims) - {"y", "x"})).kind == "map":
        return maps.classes(data, ax)
    if data.name == "unexplained" and set(data.dims) == {"y", "x"}:
        return draw_panel(unexplained_panel("unexplained", data, LARGE), ax, beside=1.6)
    if images.is_layer(data):
        return images.image(data, None, ax)
    kind = describe(data).kind
    if kind == "abundances":
        if ax is not None:
            raise InputError("ax: abundances take a panel each. Draw one with .hsi.abundance(name, ax=ax).")
        return maps.abundances(data)
    if kind == "cube":
        return images.colour(data, ax)
    if kind == "spectra" or data.dims in (("band",), ("missing", "band")):
        return spectra(data, None, ax)
    raise InputError(
        f"plot: data with sizes {dict(data.sizes)} is no cube, spectra, abundances, map or layer. "
        "Select one of those, or use xarray's own .plot()."
    )
