"""Writes the campaign as the files that a real one comes in."""

import os
import tempfile
from collections.abc import Iterable
from importlib.resources import files
from pathlib import Path

import numpy as np
import pyogrio
import rasterio
import shapely
from affine import Affine
from shapely.affinity import affine_transform

from hsipipe.core.errors import InputError
from hsipipe.core.grid import compose
from hsipipe.io.export.export import export
from hsipipe.io.files import is_url
from hsipipe.sample.sensing import EPSG, TO_MAP, fly_line, measure_library, photograph, survey
from hsipipe.sample.town import PIXEL, build_town

# The pipeline comes last, so that it stands only beside whole inputs.
NAMES = ("lines", "library.csv", "photo.tif", "survey.gpkg", "districts.gpkg", "job.yml")
TRACKS = (230, 720, 1210)
DISTRICTS = {
    "West": [(36, 60), (440, 36), (470, 1044), (60, 1020)],
    "Centre": [(440, 36), (930, 36), (900, 1044), (470, 1044)],
    "East": [(930, 36), (1380, 90), (1404, 990), (900, 1044)],
}


def write_sample(location: str) -> bool:
    """Write the campaign into a folder, and say whether it was not yet there. No file is replaced."""
    folder = Path(location).expanduser()
    if is_url(location) or folder.is_file():
        raise InputError(f"{location}: the sample is written to a folder on a local disk. Name one.")
    if len(taken := [name for name in NAMES if os.path.lexists(folder / name)]) == len(NAMES):
        return False
    if taken:
        raise InputError(f"{folder / taken[0]}: it exists, and is never overwritten. Choose another folder.")
    folder.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(".partial", ".sample-", folder) as draft:
        _write(Path(draft), np.random.default_rng(0))
        for name in NAMES:
            Path(draft, name).rename(folder / name)
    return True


def _write(folder: Path, rng: np.random.Generator) -> None:
    town = build_town(rng)
    for number, middle in enumerate(TRACKS, 1):
        export(fly_line(town, middle, rng), folder / f"lines/line_{number}.hdr")
    export(measure_library(rng), folder / "library.csv")
    place = {"crs": f"EPSG:{EPSG}", "transform": compose(TO_MAP, Affine.scale(PIXEL))}
    with rasterio.open(
        folder / "photo.tif",
        "w",
        "GTiff",
        *town.label.shape[::-1],
        3,
        dtype="uint8",
        photometric="RGB",
        **place,
    ) as file:
        file.write(photograph(town, rng))
    districts = [shapely.Polygon(corners) for corners in DISTRICTS.values()]
    _write_polygons(folder / "survey.gpkg", "class", survey(town, shapely.union_all(districts), rng))
    placed = (affine_transform(each, TO_MAP.to_shapely()) for each in districts)
    _write_polygons(folder / "districts.gpkg", "name", zip(placed, DISTRICTS, strict=True))
    (folder / "job.yml").write_bytes(files("hsipipe.sample").joinpath("job.yml").read_bytes())


def _write_polygons(path: Path, column: str, features: Iterable[tuple[shapely.Geometry, str]]) -> None:
    polygons, names = (np.array(each, object) for each in zip(*features, strict=True))
    pyogrio.raw.write(
        str(path), shapely.to_wkb(polygons), [names], [column], crs=f"EPSG:{EPSG}", geometry_type="Polygon"
    )
