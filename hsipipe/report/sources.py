"""Which images a mosaic was made of, and how far they disagree."""

from collections.abc import Mapping
from typing import Any

import xarray as xr

from hsipipe.core.kinds import declare, describe
from hsipipe.core.palette import class_colours

SOURCE = "source"


def mosaic_attrs(result: xr.Dataset) -> dict[str, Any]:
    """Return a stored result's attributes, which a cube keeps on its variable."""
    main = describe(result).main
    return {**(result[main].attrs if main else {}), **result.attrs}


def source_names(attrs: Mapping[str, Any]) -> list[str]:
    """Return the ends of the images' paths, as short as tells them apart."""
    paths = [str(each).split("/") for each in attrs["sources"]]
    depths = range(1, max(map(len, paths)) + 1)
    depth = next((k for k in depths if len({tuple(each[-k:]) for each in paths}) == len(paths)), 1)
    return ["/".join(each[-depth:]) for each in paths]


def describe_sources(attrs: Mapping[str, Any]) -> str:
    if (count := len(attrs["sources"])) == 1:
        return "1 image"
    if (disagreement := attrs.get("disagreement")) is None:
        return f"{count} images, with no overlap to compare"
    return f"{count} images, which disagree by {disagreement:.1%} where they overlap"


def source_map(result: xr.Dataset) -> xr.Dataset | None:
    """Return a result's layer `source` as a map with a class for each image, if it has that layer."""
    if SOURCE not in result.data_vars or "sources" not in (attrs := mosaic_attrs(result)):
        return None
    names = source_names(attrs)
    legend = {"class_names": names, "class_colors": class_colours(names), "caption": describe_sources(attrs)}
    return declare(result[SOURCE].assign_attrs(legend).to_dataset(), "map", SOURCE)
