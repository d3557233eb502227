"""How a local endmember changes over the scene."""

import matplotlib.pyplot as plt
import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from hsipipe.core.cube import as_spectra, good_bands
from hsipipe.core.errors import InputError
from hsipipe.plotting.colour import limits
from hsipipe.plotting.drawing import PLAIN, add_scale, ramp, set_title, shorten, show
from hsipipe.plotting.maps import pick_endmember
from hsipipe.plotting.overview import overview
from hsipipe.plotting.spectra import draw_lines

# Tiles squared that are read, and how many of their spectra are drawn.
SIDE, MOST_LINES = 48, 80


def variation(data: xr.DataArray | xr.Dataset, endmember: str | int) -> Figure:
    if not isinstance(data, xr.Dataset) or not {"local_spectra", "spectra"} <= set(data):
        raise InputError(
            "variation: the data has no local spectra. "
            "Call it on the whole result of hp.unmix(cube, endmembers, local=True)."
        )
    local = data["local_spectra"].transpose("endmember", "band", "tile_y", "tile_x")
    position, name, colour = pick_endmember(local, endmember)
    overall, tiles = as_spectra(data["spectra"]).values[position], overview(local, SIDE)[position]
    # The spectra are NaN just where `present` is 0. Reading that too would unmix a lazy result twice.
    present = np.isfinite(tiles).any(axis=0)
    used = good_bands(local) & np.isfinite(overall) & np.isfinite(tiles[:, present]).all(axis=1)
    brightness, angle = _compare(np.where(present, tiles[used], np.nan), overall[used])

    figure, (left, *maps) = plt.subplots(
        1, 3, figsize=(12, 3.8), width_ratios=(1.7, 1, 1), layout="constrained"
    )
    figure.suptitle(f"{shorten(name)}: present in {present.mean():.0%} of the tiles", **PLAIN)
    shape = tuple(size * local.attrs.get("tile_size", 1) for size in local.shape[2:])
    images = []
    for ax, values, title in zip(
        maps, (brightness, angle), ("brightness (%)", "angle (degrees)"), strict=True
    ):
        low, high = limits(values)
        images.append(show(ax, values, shape, cmap=ramp(colour), vmin=low, vmax=high))
        # The last tiles may reach past the scene.
        ax.set(
            xlim=(-0.5, data.sizes.get("x", shape[1]) - 0.5), ylim=(data.sizes.get("y", shape[0]) - 0.5, -0.5)
        )
        add_scale(ax, images[-1])
        set_title(ax, f"change in {title}")

    # Evenly by rank, so that the darkest and the brightest are among them.
    ranked = np.argsort(brightness[present])
    drawn = ranked[np.linspace(0, len(ranked) - 1, min(len(ranked), MOST_LINES)).astype(int)]
    colours = list(images[0].to_rgba(brightness[present][drawn]))
    draw_lines(left, local, tiles[:, present].T[drawn], colours, linewidth=0.7)
    draw_lines(left, local, overall[None], ["black"], linewidth=1.2, linestyle="--", label="whole scene")
    left.legend(frameon=False, fontsize="small")
    set_title(left, "the tiles' spectra, coloured by brightness")
    return figure


def _compare(tiles: np.ndarray, overall: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return how much longer than one spectrum those (band, y, x) are in percent, and their angles to it."""
    lengths, length = np.linalg.norm(tiles.astype(np.float64), axis=0), np.linalg.norm(overall)
    # A shade endmember of zeros has neither.
    with np.errstate(invalid="ignore", divide="ignore"):
        cosine = np.tensordot(overall, tiles, 1) / (lengths * length)
        return 100 * (lengths / length - 1), np.degrees(np.arccos(cosine.clip(-1, 1)))
