"""What `unmix` hands to a method, and what it gets back."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import compress
from typing import Annotated, Any

import numpy as np
import xarray as xr

from hsipipe.core.cube import endmember_names, good_bands
from hsipipe.core.errors import warn
from hsipipe.engine.fits import fit
from hsipipe.engine.sampling import sample_cube
from hsipipe.engine.tiling import Array, Arrays, Input, Output, Region, map_tiles
from hsipipe.spectral.levels import common_scale, shades
from hsipipe.spectral.matching import NEAR, close_gaps, on_bands, scale_factor, spectral_angles

# Enough pixels to find empty bands, and enough of those to tell the scene's scale to a power of ten.
PROBE_PIXELS, SCALE_PIXELS = 1024, 128


@dataclass(frozen=True)
class Problem:
    """A cube, and endmembers on its bands and in its units."""

    cube: xr.DataArray
    endmembers: xr.DataArray  # as they were given, for their names and classes
    spectra: np.ndarray  # (kept endmember, used band)
    bands: np.ndarray  # mask of the cube's bands that are used
    kept: np.ndarray  # mask of the endmembers that are used: all, unless they are a library to choose from

    @property
    def names(self) -> list[str]:
        return endmember_names(self.endmembers)

    def used_spectra(self) -> np.ndarray:
        """Return all the spectra on all the cube's bands, with NaN in whatever is left out."""
        spectra = np.full((len(self.kept), len(self.bands)), np.nan)
        spectra[np.ix_(self.kept, self.bands)] = self.spectra
        return spectra

    def without_shade(self) -> "Problem":
        """Return the problem with zeros for shade, for a model whose weights may have any sum.

        There a spectrum near zero takes a huge weight to fit a little noise.
        """
        names = list(compress(self.names, self.kept))
        dark = shades(self.spectra, names)
        if dark.any():
            warn(
                f"endmembers: taken for shade, being near zero: {', '.join(compress(names, dark))}. This "
                "method fits each pixel's brightness, so shade gets no share. Use method='fcls' to map it."
            )
        return replace(self, spectra=np.where(dark[:, None], 0.0, self.spectra))

    def map_pixels(
        self, solve: Callable[[np.ndarray], Arrays], outputs: Mapping[str, Output]
    ) -> dict[str, Array]:
        """Apply a function of a tile (band, y, x) that returns arrays (..., pixel)."""
        return dict(map_tiles(partial(_on_tile, solve), [Input(self.cube.data)], outputs))

    def map_products(
        self, solve: Callable[[np.ndarray, np.ndarray], Arrays], outputs: Mapping[str, Output]
    ) -> dict[str, Array]:
        """Apply a function of the products with the spectra (endmember, pixel) and the sums of squares."""
        inputs = [Input(self.cube.data, reduce=partial(_products, self.bands, self.spectra))]
        return map_tiles(partial(_on_products, solve), inputs, outputs, scratch=8 * len(self.spectra) + 8)


# What a method takes if it chooses among the spectra, and so can do without those that lack many bands.
LibraryProblem = Annotated[Problem, "library"]


@dataclass(frozen=True)
class Solution:
    """A method's maps, each (y, x) or (endmember, y, x), and the names of their layers."""

    maps: Mapping[str, Array]
    names: list[str]
    # Further variables of the result. They may replace `spectra`.
    variables: Mapping[str, Any] = field(default_factory=dict)


def match_endmembers(
    cube: xr.DataArray, endmembers: xr.DataArray, library: bool, name: str = "endmembers", near: float = NEAR
) -> Problem:
    """Match the endmembers to the cube's bands and scale. A `library` may lose spectra to save bands."""
    spectra = on_bands(endmembers, cube, name)

    def probe() -> tuple[np.ndarray, np.ndarray, np.ndarray | float]:
        sample = sample_cube(cube, PROBE_PIXELS)
        names = endmember_names(endmembers)
        kept, bands = close_gaps(np.isfinite(spectra), sample.bands, names, library, name)
        pixels = sample.pixels()
        pixels, used = pixels[:, bands[sample.bands]], spectra[np.ix_(kept, bands)]
        names = list(compress(names, kept))
        files = endmembers["added"].values[kept] if "added" in endmembers.coords else np.zeros(len(used))
        factors = np.empty((len(used), 1))
        for file in np.unique(files):
            part, is_added = files == file, file > files.min()
            label = f"{name} (added spectra)" if is_added else name
            factors[part] = _factors(used[part], list(compress(names, part)), pixels, is_added, label, near)
        return kept, bands, factors

    kept, bands, factor = fit(probe, (np.ones(len(spectra), bool), good_bands(cube), 1.0))
    return Problem(cube, endmembers, factor * spectra[np.ix_(kept, bands)], bands, kept)


def _factors(
    spectra: np.ndarray, names: list[str], pixels: np.ndarray, is_added: bool, name: str, near: float
) -> np.ndarray:
    """Return what puts the spectra of one file on the scale of the pixels, as (spectrum, 1)."""
    own = common_scale(spectra, names, pixels, name)[:, None]
    # A grey pixel is most like a shade spectrum in angle, which says nothing of the scale.
    lit = (own * spectra)[~shades(own * spectra, names)]
    if is_added:  # they stand for a part of the scene, which may be far darker than the rest
        pixels = pixels[np.nan_to_num(spectral_angles(lit, pixels), nan=np.inf).argmin(axis=1)]
    return own * scale_factor(lit, pixels[:: max(1, len(pixels) // SCALE_PIXELS)], name, near)


def _on_tile(solve: Callable[[np.ndarray], Arrays], region: Region, tile: np.ndarray) -> Arrays:
    return _as_images(solve(tile), region.core.shape)


def _products(bands: np.ndarray, spectra: np.ndarray, tile: np.ndarray) -> Arrays:
    from hsipipe.kernels.project import project

    products, energy = project(tile, bands, spectra)
    return _as_images({"products": products, "energy": energy}, tile.shape[1:])


def _on_products(solve: Callable[[np.ndarray, np.ndarray], Arrays], region: Region, sums: Arrays) -> Arrays:
    products, energy = sums["products"], sums["energy"].ravel()
    return _as_images(solve(products.reshape(len(products), -1), energy), region.core.shape)


def _as_images(arrays: Arrays, shape: tuple[int, ...]) -> Arrays:
    return {name: each.reshape(*each.shape[:-1], *shape) for name, each in arrays.items()}
