"""One PNG of a scene and its results. It is drawn with Pillow, which loads far faster than matplotlib."""

import io
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cache
from typing import Any

import numpy as np
import xarray as xr
from PIL import Image, ImageDraw, ImageFont

from hsipipe.core.cube import as_abundance, as_cube
from hsipipe.core.kinds import describe
from hsipipe.core.palette import to_rgb
from hsipipe.plotting.colour import NO_DATA, colour_abundance
from hsipipe.plotting.comparisons import fusion_rows, guided_rows
from hsipipe.plotting.overview import fit_shape, overview
from hsipipe.plotting.panels import (
    SCENE_SIDE,
    Panel,
    abundance_panels,
    cube_panel,
    label_panel,
    uncertainty_panels,
    unexplained_panel,
)
from hsipipe.plotting.references import Scatter, dot_opacity, has_sample, is_reference, scatters
from hsipipe.report.summary import headline, score_warnings

# Sizes are in pixels of the PNG. Three large square panels and a legend fill a row, as do six small ones.
PAGE_WIDTH = 1560
LARGE, SMALL = 440, 236
MARGIN, GAP = 24, 16
# The scale under an abundance, and the squares of a legend.
BAR, SWATCH = 6, 13
# The radius of a dot in a scatter plot.
DOT = 2
# A scene of very few lines or columns is widened to this.
THINNEST = 12
HEADING, TITLE, NOTE = 18, 15, 12
LEADING = 1.45
LONGEST_NAME, LONGEST_LINE = 30, 180
PAPER, INK, FAINT = "#ffffff", "#1c1c22", "#6a6a72"


def draw_quicklook(
    scene: xr.DataArray | None,
    results: Mapping[str, xr.Dataset],
    pairs: Mapping[str, Any] | None = None,
    guided: Mapping[str, Any] | None = None,
) -> bytes:
    """Return a PNG of the scene, and of the cubes, maps and abundances among the results, by step name.

    `pairs` holds the cube and the guide of each step that fused, which are drawn beside its result. `guided`
    holds the guide, the abundances and the map of each step that mapped sub-pixels with a guide.
    """
    pairs, guided = pairs or {}, guided or {}
    sections = [_draw_fusion(step, results[step], *pair) for step, pair in pairs.items()]
    drawn = {id(image) for step, pair in pairs.items() for image in (results[step], *pair)}
    sections += [_draw_guided(step, *images) for step, images in guided.items()]
    drawn |= {id(results[step]) for step in guided}
    images = [_draw_panel(panel, LARGE) for panel in _share_legends(_images(scene, results, drawn))]
    sections += [_flow(images)] if images else []
    for step, result in results.items():
        # A reference is drawn once, as labels if it has them.
        held = describe(result).variables
        if "abundances" in held and not (is_reference(result) and "map" in held):
            sections += _draw_mix(_title(step, result), result)
        elif has_sample(result):
            sections.append(_draw_scores(step, result))
    page = _flow(sections or [_text("These results hold no image.", TITLE, FAINT)], 2 * GAP)
    framed = Image.new("RGB", (page.width + 2 * MARGIN, page.height + 2 * MARGIN), PAPER)
    framed.paste(page, (MARGIN, MARGIN))
    file = io.BytesIO()
    framed.save(file, "PNG", compress_level=1)
    return file.getvalue()


def _images(scene: xr.DataArray | None, results: Mapping[str, xr.Dataset], drawn: set[int]) -> list[Panel]:
    panels = [] if scene is None or id(scene) in drawn else [cube_panel("scene", scene, SCENE_SIDE)]
    for step, result in results.items():
        for name, variable in result.data_vars.items():
            if set(variable.dims) == {"band", "y", "x"} and id(result) not in drawn:
                panels.append(cube_panel(f"{step}/{name}", variable, LARGE))
            elif name == describe(result).variables.get("map") and id(result) not in drawn:
                panels.append(label_panel(_title(step, result), variable, LARGE))
    for step, result in results.items():
        if "unexplained" in result and overview(result["unexplained"], LARGE).any():
            panels.append(unexplained_panel(f"{step}/unexplained", result["unexplained"], LARGE))
    return panels


def _title(step: str, result: xr.Dataset) -> str:
    return f"{step} (reference)" if is_reference(result) else step


def _share_legends(panels: Sequence[Panel]) -> Iterator[Panel]:
    """Leave one legend after each run of maps with the same classes."""
    for k, panel in enumerate(panels, 1):
        yield replace(panel, legend=()) if k < len(panels) and panels[k].legend == panel.legend else panel


def _draw_fusion(step: str, result: xr.Dataset, cube: Any, guide: Any) -> Image.Image:
    method, factor = result.attrs.get("method", "fused"), result.attrs.get("factor")
    heading = f"{step}: {method}, {factor} times finer" if factor else f"{step}: {method}"
    rows = fusion_rows(cube, guide, as_cube(result), LARGE)
    return _section(heading, *(_flow([_draw_panel(panel, LARGE) for panel in row]) for row in rows))


def _draw_guided(step: str, guide: Any, mix: Any, fine: xr.Dataset) -> Image.Image:
    rows = [
        _join([_draw_panel(panel, _side_in_row(panel.shape)) for panel in row], GAP)
        for row in guided_rows(guide, mix, fine, LARGE)
    ]
    return _section(f"{step}: placed by the guide", *rows)


def _side_in_row(shape: tuple[int, ...]) -> int:
    """Return the side at which three pictures of this shape, however wide, fit in one row."""
    return min(LARGE, LARGE**2 // fit_shape(shape, LARGE)[1])


def _draw_mix(step: str, result: xr.Dataset) -> Iterator[Image.Image]:
    abundance = as_abundance(result)
    panels, count = list(abundance_panels(abundance, SMALL)), abundance.sizes["endmember"]
    which = f", the {len(panels)} largest of {count}" if len(panels) < count else ""
    heading = f"{step}: abundances from 0 to 1{which}"
    yield _section(heading, _flow([_draw_panel(each, SMALL) for each in panels]))
    if "uncertainty" in result and result["uncertainty"].dims == abundance.dims:
        panels = list(uncertainty_panels(result["uncertainty"], abundance, SMALL))
        heading = f"{step}: uncertainty, as standard deviations from 0 to {panels[0].ends[1]:g}"
        yield _section(heading, _flow([_draw_panel(each, SMALL) for each in panels]))


def _draw_scores(step: str, scores: xr.Dataset) -> Image.Image:
    heading = f"{step}: estimated (up) against reference cover (across); {headline(scores)}"
    warnings = (_text(line[:LONGEST_LINE], TITLE, INK) for line in score_warnings(scores))
    return _section(heading, _flow([_draw_scatter(each) for each in scatters(scores)]), *warnings)


def _draw_scatter(scatter: Scatter) -> Image.Image:
    picture = Image.new("RGB", (SMALL, SMALL), PAPER)
    pen, low, high = ImageDraw.Draw(picture, "RGBA"), DOT, SMALL - 1 - DOT
    pen.rectangle((low, low, high, high), outline=NO_DATA)
    pen.line((low, high, high, low), FAINT)
    colour = (*to_rgb(scatter.colour), round(255 * dot_opacity(len(scatter.reference))))
    places = np.column_stack([scatter.reference, 1 - scatter.estimated]).clip(0, 1)
    for x, y in (low + (high - low) * places).tolist():
        pen.ellipse((x - DOT, y - DOT, x + DOT, y + DOT), colour)
    words = _text(_shorten(scatter.name), TITLE, INK), _text(scatter.caption, NOTE, FAINT)
    return _join([*words, picture], down=True)


def _section(heading: str, *rows: Image.Image) -> Image.Image:
    return _join([_text(heading, HEADING, INK), *rows], GAP // 2, down=True)


def _draw_panel(panel: Panel, side: int) -> Image.Image:
    height, width = (max(THINNEST, size) for size in fit_shape(panel.shape, side))
    picture = Image.fromarray(panel.pixels).resize((width, height), Image.Resampling.NEAREST)
    if panel.scale:
        ramp = colour_abundance(np.tile(np.linspace(0, 1, width), (BAR, 1)), panel.scale)
        picture = _join([picture, Image.fromarray(ramp)], BAR // 2, down=True)
    if panel.legend:
        picture = _join([picture, _join([_draw_entry(*entry) for entry in panel.legend], down=True)], GAP)
    return _join(
        [_text(_shorten(panel.title), TITLE, INK), _text(panel.caption, NOTE, FAINT), picture], down=True
    )


def _draw_entry(name: str, colour: str | None) -> Image.Image:
    swatch = Image.new("RGB", (SWATCH, SWATCH), colour or PAPER)
    return _join([swatch, _text(_shorten(name), SWATCH, INK if colour else FAINT)], SWATCH // 2)


def _shorten(name: str) -> str:
    return name if len(name) <= LONGEST_NAME else f"{name[: LONGEST_NAME - 3]}..."


@cache
def _font(size: int) -> Any:
    return ImageFont.load_default(size)


def _text(words: str, size: int, colour: str) -> Image.Image:
    words = " ".join(words.split())
    image = Image.new("RGB", (round(_font(size).getlength(words)) + 1, round(size * LEADING)), PAPER)
    ImageDraw.Draw(image).text((0, -1), words, colour, _font(size))
    return image


def _flow(images: Sequence[Image.Image], gap: int = GAP) -> Image.Image:
    """Set images side by side, in as many rows as the page's width needs."""
    rows: list[list[Image.Image]] = []
    for image in images:
        if not rows or sum(each.width + gap for each in rows[-1]) + image.width > PAGE_WIDTH:
            rows.append([])
        rows[-1].append(image)
    return _join([_join(row, gap) for row in rows], gap, down=True)


def _join(images: Sequence[Image.Image], gap: int = 0, *, down: bool = False) -> Image.Image:
    """Set images in a row or a column, aligned at the top or the left."""
    along = sum(image.size[down] + gap for image in images) - gap
    across = max(image.size[not down] for image in images)
    joined, offset = Image.new("RGB", (across, along) if down else (along, across), PAPER), 0
    for image in images:
        joined.paste(image, (0, offset) if down else (offset, 0))
        offset += image.size[down] + gap
    return joined
