"""`check_fusion`: how well a fused cube degrades back to its inputs, which needs no reference."""

from dataclasses import dataclass
from functools import partial
from typing import Annotated, Any

import numpy as np
import xarray as xr

from hsipipe.core.arguments import Data, checked
from hsipipe.core.cube import as_cube, band_coords, good_bands
from hsipipe.core.errors import InputError
from hsipipe.core.grid import Window
from hsipipe.core.kinds import declare
from hsipipe.core.nesting import nest
from hsipipe.engine.align import Aligned, align
from hsipipe.engine.differences import Differences
from hsipipe.engine.fits import USUAL_MEMORY, fit
from hsipipe.engine.reducing import reduce_tiles
from hsipipe.engine.tiling import Array, Input, Region
from hsipipe.engine.warping import shift
from hsipipe.fusion.preparing import pick_bands
from hsipipe.spectral.psf import Psf

# What `fuse` records, and the check needs.
RECORDED = ("fused", "response", "psf", "gain", "offset", "factor", "shift")
ADVICE = "Give the whole result of `fuse`, and the two images that it was made of."

Fusion = Annotated[xr.Dataset, Data(("fusion",))]
UsedCube = Annotated[xr.DataArray | xr.Dataset, Data(("cube",), used_by="result")]
UsedGuide = Annotated[xr.DataArray | xr.Dataset, Data(("guide",), used_by="result")]
# From the cube, and from the guide.
Both = tuple[Differences, Differences]


@checked
def check_fusion(
    result: Fusion, cube: UsedCube, guide: UsedGuide
) -> Annotated[xr.Dataset, Data(("scores",))]:
    """Measure how well a fused cube degrades back to both of its inputs.

    Parameters
    ----------
    result
        What `fuse` returned, or the same read from a store. The sensor model is the one that it records.
    cube
        The coarse scene that was fused. In a pipeline, by default the one that the `fuse` step used.
    guide
        The finer image that was fused, with the same default.

    Returns
    -------
    xarray.Dataset
        `cube_rmse`, `cube_relative_rmse`, `cube_sam` (degrees), `cube_pixels` and `cube_band_rmse`, of the
        blurred result against the cube; and the same for `guide`, of the result's response against the
        registered guide. Both are in the cube's units. It is small and in memory.

    Examples
    --------
    >>> import hsipipe as hp
    >>> cube = hp.open_cube("sample:indian_pines", window=(0, 24, 0, 24))
    >>> coarse, guide = hp.degrade(cube, factor=2)
    >>> sharp = hp.fuse(coarse, guide, method="regression")
    >>> float(hp.check_fusion(sharp, coarse, guide).cube_relative_rmse) < 0.05
    True
    """
    if not isinstance(result, xr.Dataset) or not {*result.data_vars, *result.attrs} >= {*RECORDED}:
        raise InputError(f"result: it does not hold a sensor model. {ADVICE}")
    fused, cube, guide = as_cube(result["fused"], "result"), as_cube(cube), as_cube(guide, "guide")
    aligned = align(cube, guide)
    _require_inputs(result, cube, guide, aligned)
    placeholder = Differences.placeholder(len(cube)), Differences.placeholder(result.sizes["guide_band"])
    # A task compares in float64, holds at least a coarse pixel with its halo, and decompresses whole chunks.
    pixels = min(result["psf"].size, fused[0].size) + np.prod(getattr(fused.data, "chunksize", (0, 0))[-2:])
    measure = partial(_measure, result, fused, aligned, good_bands(guide))
    coarse, fine = fit(measure, placeholder, memory=3 * USUAL_MEMORY + 8 * len(fused) * pixels)
    if not fine.pixels:
        raise InputError(f"guide: no pixel has data in both it and the result. {ADVICE}")
    variables = _scores("cube", "band", coarse) | _scores("guide", "guide_band", fine)
    coords = {**band_coords(fused), "guide_band": result["guide_band"].values}
    return declare(xr.Dataset(variables, coords, {"step": "check_fusion"}), "scores")


def _require_inputs(result: xr.Dataset, cube: xr.DataArray, guide: xr.DataArray, aligned: Aligned) -> None:
    for name, found, dim in (("cube", len(cube), "band"), ("guide", good_bands(guide).sum(), "guide_band")):
        if found != result.sizes[dim]:
            raise InputError(f"{name}: it gives {found} bands, but {result.sizes[dim]} were fused. {ADVICE}")
    shape, factor = (result.sizes["y"], result.sizes["x"]), result.attrs["factor"]
    if (shape, factor) != (aligned.grid.shape, aligned.factor):
        raise InputError(
            f"result: it has {shape} pixels at a factor of {factor}, but this cube and guide give "
            f"{aligned.grid.shape} at {aligned.factor}. {ADVICE}"
        )
    nest(aligned.grid, result["fused"], "result", "pair")


def _measure(result: xr.Dataset, fused: xr.DataArray, aligned: Aligned, used: np.ndarray) -> Both:
    psf, bands = Psf(result["psf"].values, aligned.factor), good_bands(fused)
    compare = _Comparison(psf, result["response"].values, bands, aligned.window)
    inputs = [
        Input(aligned.cube),
        Input(_registered(result, aligned.guide, used), psf.factor),
        Input(fused.data, footprint=compare.footprint),
    ]
    scratch = 4 * len(fused) * psf.factor**2  # the result again, on whole coarse pixels
    return reduce_tiles(compare, inputs, description="check", halo=psf.reach, scratch=scratch)


def _registered(result: xr.Dataset, guide: Array, used: np.ndarray) -> Array:
    """Return the guide as it was fused: on the result's footprint, and in the cube's units."""
    down, across = result.attrs["shift"]
    return shift(pick_bands(guide, used), down, across, result["gain"].values, result["offset"].values)


@dataclass(frozen=True, eq=False)
class _Comparison:
    psf: Psf
    response: np.ndarray  # (guide band, band)
    bands: np.ndarray
    kept: Window  # the result's place in the aligned guide

    def footprint(self, coarse: Window) -> Window:
        return coarse.finer(self.psf.factor).within(self.kept)

    def __call__(self, region: Region, cube: np.ndarray, guide: np.ndarray, fused: np.ndarray) -> Both:
        factor, padded = self.psf.factor, region.padded.finer(self.psf.factor)
        # The result may end inside a coarse pixel, which is then left out like any that weighs no data.
        whole = np.full((len(fused), *padded.shape), np.nan, np.float32)
        whole[self.kept.clip(padded).within(padded).index] = fused
        whole[~self.bands] = 0
        blurred = region.crop(self.psf.degrade(whole))
        seen = np.einsum("gb,byx->gyx", self.response, region.crop(whole, factor))
        return (
            Differences.between(blurred, region.crop(cube), self.bands),
            Differences.between(seen, region.crop(guide, factor), np.ones(len(seen), bool)),
        )


def _scores(name: str, dim: str, errors: Differences) -> dict[str, Any]:
    return {
        f"{name}_rmse": errors.rmse,
        f"{name}_relative_rmse": errors.relative_rmse,
        f"{name}_sam": errors.sam,
        f"{name}_pixels": errors.pixels,
        f"{name}_band_rmse": (dim, errors.band_rmse),
    }
