"""The pictures of a view, as data URLs that share a fixed number of bytes."""

import base64
import io
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import PIL.Image

from hsipipe.core.cube import as_abundance
from hsipipe.core.palette import COLOURS
from hsipipe.plotting.colour import choose_colours, colour_abundance, limits, stretch
from hsipipe.plotting.comparisons import guided_rows
from hsipipe.plotting.overview import overview, pick, positions
from hsipipe.plotting.panels import (
    SCENE_SIDE,
    Panel,
    abundance_panels,
    cube_panel,
    label_panel,
    uncertainty_panels,
    unexplained_panel,
)
from hsipipe.report.html.views import ViewImage

# The sides of maps and composites, about that of the viewer, and of the many single quantities.
LARGE, SMALL = SCENE_SIDE, 320
PICTURE_BYTES = 1_500_000
# A guided map's pictures stand three in a row, and have bytes of their own.
GUIDED, GUIDED_BYTES = 440, 900_000
JPEG_QUALITY = 85
SCALAR_COLOUR = COLOURS[5]


@dataclass(frozen=True, eq=False)
class Layer:
    image: ViewImage
    panel: Panel
    endmember: str | None = None  # of an abundance or its uncertainty

    @property
    def weight(self) -> int:
        """The layer's fraction of the bytes. A class map is drawn from the values under a click."""
        return 0 if self.image.has_classes else (SMALL if self.panel.scale else LARGE) ** 2


def draw_layers(image: ViewImage) -> Iterator[Layer]:
    if image.kind == "abundance":
        for panel in abundance_panels(image.array, SMALL):
            title = f"{panel.title}: reference" if image.is_reference else panel.title
            caption = f"{image.title}: abundance, {panel.caption}"
            yield Layer(image, replace(panel, title=title, caption=caption), panel.title)
    elif image.kind == "uncertainty":
        for panel in uncertainty_panels(image.array, as_abundance(image.result), SMALL):
            caption = f"{image.title}: standard deviation, {panel.caption}"
            yield Layer(
                image, replace(panel, title=f"{panel.title}: uncertainty", caption=caption), panel.title
            )
    elif image.array.name == "unexplained":
        yield Layer(image, unexplained_panel(image.title, image.array, LARGE))
    elif image.kind == "scalar":
        yield Layer(image, _scalar(image))
    elif image.kind == "before":
        yield Layer(image, _before(image))
    else:
        draw = label_panel if image.kind == "label" else cube_panel
        yield Layer(image, draw(image.title, image.array, LARGE))


def _scalar(image: ViewImage) -> Panel:
    values = overview(image.array, SMALL).astype(np.float64)
    valid = values[np.isfinite(values)]
    low, high = map(float, limits(values))
    if high == low:
        low, high = min(0, low), max(1, high)
    caption = f"mean {valid.mean():.4g}" if valid.size else "no data"
    caption = f"residual, {caption}" if image.array.name == "rmse" else caption
    pixels = colour_abundance((values - low) / (high - low), SCALAR_COLOUR)
    return Panel(image.title, caption, pixels, values.shape, scale=SCALAR_COLOUR, ends=(low, high))


def _before(image: ViewImage) -> Panel:
    """Draw a coarse cube on the pixels and in the colours of its fused cube."""
    assert image.after
    bands, after, caption = choose_colours(image.after.array, LARGE)
    rows, columns = image.under(image.after, *positions(image.after.array, LARGE))
    before = pick(image.array, rows, columns, np.array(bands))
    return Panel(image.title, caption, stretch(before, like=after), image.array.shape)


def describe_layer(layer: Layer, total_weight: int, fields: list[ViewImage]) -> dict[str, Any]:
    """`fields` are the images whose values the view holds."""
    panel, image = layer.panel, layer.image
    if image.has_classes:
        source: dict[str, Any] = {"field": fields.index(image)}
    else:
        source = {"url": _data_url(panel.pixels, PICTURE_BYTES * layer.weight // total_weight, exact=False)}
    # The cube before a fusion is drawn on the pixels of the one after.
    drawn_on = image.after or image
    ramp = colour_abundance(np.linspace(0, 1, 3), panel.scale).tolist() if panel.scale else None
    return {
        "title": panel.title,
        "caption": panel.caption,
        "shape": drawn_on.shape,
        "extent": drawn_on.extent,
        "legend": panel.legend,
        "ramp": ramp,
        "ends": panel.ends,
        # The classes' own section shows the rest.
        "thumbnail": image.kind != "uncertainty" and not (layer.endmember and image.is_reference),
        **source,
    }


def describe_guided(step: str, images: tuple[Any, Any, Any], count: int) -> dict[str, Any]:
    """Return the pictures of one of `count` guided maps, from its guide, its abundances and itself."""
    rows = list(guided_rows(*images, GUIDED))
    allowance = GUIDED_BYTES // (count * sum(map(len, rows)))
    figures = [
        {"title": panel.title, "caption": panel.caption}
        | {"url": _data_url(panel.pixels, allowance, exact=panel is not row[0])}
        for row in rows
        for panel in row
    ]
    return {"title": step, "figures": figures, "legend": rows[0][-1].legend}


def _data_url(pixels: np.ndarray, allowance: int, exact: bool) -> str:
    """Return a PNG if it fits, else a JPEG unless colours must be exact, else the same of fewer pixels."""
    picture = PIL.Image.fromarray(pixels)
    while True:
        for kind in ("png",) if exact else ("png", "jpeg"):
            file = io.BytesIO()
            picture.save(file, kind, compress_level=1, quality=JPEG_QUALITY)
            if file.tell() <= allowance or max(picture.size) == 1:
                return f"data:image/{kind};base64,{base64.b64encode(file.getvalue()).decode()}"
        width, height = (max(1, side * 3 // 4) for side in picture.size)
        picture = picture.resize((width, height), PIL.Image.Resampling.NEAREST)


def first_pair(layers: list[Layer]) -> tuple[int, int]:
    """Return the layers that the swipe starts with: coarse against fine, or else the scene against a map."""

    def place(kind: str) -> list[int]:
        found = (k for k, each in enumerate(layers) if each.image.kind == kind and not each.image.is_aside)
        return sorted(found, key=lambda k: layers[k].image.array.size)

    maps = place("label")
    if len(maps) > 1:
        return maps[0], maps[-1]
    for k in place("before"):
        return k, next((j for j, each in enumerate(layers) if each.image is layers[k].image.after), k)
    return 0, next((k for k in (*maps, *place("abundance")) if k), len(layers) - 1)
