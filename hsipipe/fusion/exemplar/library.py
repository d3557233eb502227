"""`train_exemplars`, and the forms in which `fuse` takes exemplars."""

import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Annotated, Any

import numpy as np
import xarray as xr

from hsipipe.core.arguments import Cubes, Data, Seed, checked
from hsipipe.core.cube import as_cube, band_coords, good_bands, wavelengths
from hsipipe.core.errors import InputError
from hsipipe.engine.fits import fit
from hsipipe.engine.progress import FITTING, track
from hsipipe.engine.sampling import sample_cube
from hsipipe.fusion.exemplar.patches import FINE
from hsipipe.fusion.exemplar.training import (
    SIDE,
    WINDOWS,
    Exemplars,
    brightness,
    cluster_windows,
    draw_windows,
    with_halves,
)
from hsipipe.fusion.pair import Pair
from hsipipe.io.open import open_cube
from hsipipe.io.store.store import Store

STEP, KIND = "train_exemplars", "exemplars"
DIMS = {
    "basis": ("component", "band"),
    "windows": ("window", "component", "row", "column"),
    "clusters": ("window", "patch_row", "patch_column"),
    "centres": ("cluster", "patch_pixel"),
}
# A cube is read in pieces that can be halved this often, since one set of exemplars serves every level.
HALVINGS = 2
# The most values that are read of a cube.
VALUES = 2**23
# In nm. Two flights of one sensor differ by less.
TOLERANCE = 5.0


@checked
def train_exemplars(cubes: Cubes, *, seed: Seed = 0) -> Annotated[xr.Dataset, Data(("exemplars",))]:
    """Learn the exemplar patches of ``fuse(method="exemplar")`` from sharp cubes.

    Parameters
    ----------
    cubes
        A cube or its path, or a list of them. They have the bands of the scenes to be fused, in any units.
    seed
        Fixes the sample and the clusters.

    Returns
    -------
    xarray.Dataset
        Clustered patches, for `fuse` and `save`. They suit any guide and any factor.

    References
    ----------
    Kwon and Tai (2015). RGB-Guided Hyperspectral Image Upsampling.

    Examples
    --------
    >>> import hsipipe as hp
    >>> cube = hp.open_cube("sample:indian_pines", window=(0, 32, 0, 32))
    >>> exemplars = hp.train_exemplars(cube)
    >>> hp.save(exemplars, "exemplars.zarr")  # for fuse(..., method="exemplar", exemplars="exemplars.zarr")
    """
    opened = _open_cubes(cubes, "cubes")
    blank = Exemplars(
        np.zeros((1, opened[0].sizes["band"]), np.float32),
        np.zeros((1, 1, SIDE, SIDE), np.float32),
        np.zeros((1, SIDE // 2, SIDE // 2), np.int16),
        np.zeros((1, FINE**2), np.float32),
    )
    memory = 16 * WINDOWS * SIDE**2 * len(opened[0])  # the windows in float32, about four times
    exemplars, good = fit(
        partial(_train, opened, seed, "cubes"), (blank, good_bands(opened[0])), memory=memory
    )
    variables = {name: (dims, getattr(exemplars, name)) for name, dims in DIMS.items()}
    coords = {**band_coords(opened[0]), "good": ("band", good)}
    return xr.Dataset(variables, coords, {"step": STEP, "kind": KIND})


def find_exemplars(value: Any, pair: Pair, seed: int) -> Callable[[], Exemplars]:
    """Check what the user named against a pair. Return a function that gives exemplars on its bands."""
    value = value[0] if isinstance(value, list | tuple) and len(value) == 1 else value
    trained, centres = _trained(value), np.full(len(pair.bands), np.nan)
    cubes = _open_cubes(value, "exemplars") if trained is None else []
    centres[pair.bands] = np.nan if pair.wavelengths is None else pair.wavelengths
    _require_bands(cubes[0] if trained is None else trained["basis"], centres, "exemplars", "the scene")

    def load() -> Exemplars:
        found, good = _train(cubes, seed, "exemplars") if trained is None else _unpack(trained)
        if len(lacking := np.flatnonzero(pair.bands & ~good) + 1):
            raise InputError(
                f"exemplars: they lack bands {lacking.tolist()}, which the scene has. Mark those bad in the "
                "scene, or train on cubes that hold them."
            )
        return replace(found, basis=found.basis[:, pair.bands])

    return load


def _trained(value: Any) -> xr.Dataset | None:
    """Return the result of `train_exemplars` that a value is or names: a store, or a group of one."""
    if isinstance(value, str | os.PathLike) and not os.fspath(value).startswith("sample:"):
        store = Store(value)
        if _are_exemplars(store.attrs()):
            root, group = os.path.split(store.name.rstrip("/"))
            store, groups = Store(root or "."), [group]
        else:
            groups = [each for each in store.steps() if _are_exemplars(store.attrs(each))]
        if len(groups) > 1:
            raise InputError(f"exemplars: {value} holds several sets. Name one, as in {value}/{groups[0]}.")
        value = store.open(groups[0]) if groups else None
    if not isinstance(value, xr.Dataset) or not _are_exemplars(value.attrs):
        return None
    sizes = {"row": SIDE, "column": SIDE, "patch_row": SIDE // 2, "patch_column": SIDE // 2}
    if any(name not in value or value[name].dims != dims for name, dims in DIMS.items()) or any(
        value.sizes[name] != size for name, size in (sizes | {"patch_pixel": FINE**2}).items()
    ):
        raise InputError(f"exemplars: they are not as {STEP} made them. Train them again.")
    return value


def _are_exemplars(attrs: Mapping[str, Any]) -> bool:
    # Those that were saved without a kind have only the name of their step.
    return attrs["kind"] == KIND if "kind" in attrs else attrs.get("step") == STEP


def _unpack(trained: xr.Dataset) -> tuple[Exemplars, np.ndarray]:
    return Exemplars(**{name: trained[name].values for name in DIMS}), good_bands(trained["basis"])


def _open_cubes(value: Any, name: str) -> list[xr.DataArray]:
    values = value if isinstance(value, list | tuple) else [value]
    if not values:
        raise InputError(f"{name}: the list is empty. Name at least one cube.")
    cubes = [as_cube(open_cube(v) if isinstance(v, str | os.PathLike) else v, name) for v in values]
    centres = wavelengths(cubes[0])
    for cube in cubes[1:]:
        _require_bands(
            cube, np.full(len(cubes[0]), np.nan) if centres is None else centres, name, "the first"
        )
    return cubes


def _require_bands(array: xr.DataArray, centres: np.ndarray, name: str, other: str) -> None:
    """Refuse an array whose bands are not at `centres`, which are NaN where unknown."""
    own, source = wavelengths(array), array.attrs.get("source", "one")
    if array.sizes["band"] != len(centres):
        problem = f"{array.sizes['band']} bands, and {other} has {len(centres)}"
    elif own is not None and len(off := np.flatnonzero(np.abs(own - centres) > TOLERANCE)):
        problem = f"band {off[0] + 1} at {own[off[0]]:g} nm, and {other} has it at {centres[off[0]]:g} nm"
    else:
        return
    raise InputError(f"{name}: {source} has {problem}. Use cubes of the same sensor, or resample them.")


def _train(cubes: Sequence[xr.DataArray], seed: int, name: str) -> tuple[Exemplars, np.ndarray]:
    """Return exemplars on all bands, and the mask of those bands that every cube holds."""
    rng, good, parts = np.random.default_rng(seed), np.ones(len(cubes[0]), bool), []
    for cube in track(cubes, STEP + FITTING, len(cubes)):
        sample = sample_cube(cube, VALUES // len(cube), seed, SIDE << HALVINGS)
        good &= sample.bands
        unit = brightness(sample.pixels())
        pieces = (_filled(each / np.float32(unit), sample.bands) for each in sample.patches)
        images = [image for each in pieces for image in with_halves(each, HALVINGS)]
        parts.append(draw_windows(images, max(1, WINDOWS // len(cubes)), rng))
    if not good.any():
        raise InputError(f"{name}: the cubes have no good band in common. Check their lists of bad bands.")
    windows = np.concatenate(parts)
    exemplars = cluster_windows(windows[:, np.append(good, False)], windows[:, -1], seed)
    basis = np.zeros((len(exemplars.basis), len(good)), np.float32)
    basis[:, good] = exemplars.basis
    return replace(exemplars, basis=basis), good


def _filled(piece: np.ndarray, bands: np.ndarray) -> np.ndarray:
    """Return a piece on all bands, with gaps filled from their rims, and a last layer that is 0 in them."""
    from scipy.ndimage import distance_transform_edt

    valid = np.isfinite(piece).all(axis=0)
    image = np.zeros((len(bands) + 1, *valid.shape), np.float32)
    if valid.any():
        rows, columns = distance_transform_edt(~valid, return_distances=False, return_indices=True)
        image[:-1][bands], image[-1] = piece[:, rows, columns], valid
    return image
