"""What a scene or a store holds, in words."""

import math
from collections.abc import Iterator

import xarray as xr

from hsipipe.cube import as_cube, good_bands, wavelengths
from hsipipe.errors import format_size
from hsipipe.grid import Grid
from hsipipe.io.open import open_cube
from hsipipe.io.store import Store


def show_info(path: str, variable: str | None) -> None:
    if variable is None and not path.startswith("sample:") and "hsipipe_format" in Store(path).attrs():
        store = Store(path)
        store.is_ours()
        state = "complete" if store.attrs()["complete"] else "not complete"
        print(f"{path}: hsipipe store, {state}", *describe_steps(store), sep="\n")
    else:
        print(path, *_describe_cube(as_cube(open_cube(path, variable=variable))), sep="\n")


def describe_steps(store: Store) -> Iterator[str]:
    """Yield a line for each array of each step: its sizes, or its value if it is one number."""
    for step in store.steps():
        if not store.attrs(step).get("complete"):
            yield f"  {step:<30} unfinished"
    for step, result in store.results().items():
        # Scores come last, where a run's reader looks.
        for name, array in sorted(result.data_vars.items(), key=lambda item: (not item[1].ndim, item[0])):
            yield f"  {f'{step}/{name}':<34} {_describe_array(array)}"
        if "match" in result.attrs:
            yield f"  {f'{step}: match':<34} {result.attrs['match']}"


def _describe_array(array: xr.DataArray) -> str:
    if array.ndim:
        return ", ".join(f"{dim} {size}" for dim, size in array.sizes.items())
    return f"{array.item():.4f}" if array.dtype.kind == "f" else str(array.item())


def _describe_cube(cube: xr.DataArray) -> Iterator[str]:
    bands, lines, samples = cube.shape
    grid, centres = Grid.of(cube), wavelengths(cube)
    facts = {
        "format": cube.attrs["format"],
        "size": f"{lines} lines x {samples} samples x {bands} bands, {format_size(cube.nbytes)} as float32",
        "wavelengths": "none" if centres is None else f"{centres.min():.1f} to {centres.max():.1f} nm",
        "good bands": f"{good_bands(cube).sum()} of {bands}",
        "CRS": _crs_name(grid.crs) if grid.crs else "none",
    }
    if (t := grid.transform) is not None:
        facts["pixel size"] = f"{math.hypot(t.a, t.d):g} x {math.hypot(t.b, t.e):g}"
        facts["corner"] = f"{t.c:.10g}, {t.f:.10g}"
        facts["rotation"] = f"{math.degrees(math.atan2(t.d, t.a)):g} degrees"
    yield from (f"  {name:<12} {fact}" for name, fact in facts.items())
    yield from (f"  {'assumed':<12} {note}" for note in cube.attrs["assumed"])


def _crs_name(wkt: str) -> str:
    from pyproj import CRS

    crs = CRS.from_wkt(wkt)
    code = crs.to_epsg()
    return f"{crs.name} (EPSG:{code})" if code else str(crs.name)
