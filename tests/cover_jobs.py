"""The files of a small cover job whose truth is known."""

import json

import numpy as np

from tests.commands import write_scene
from tests.scenes import make_scene

CLASSES = ["roof", "tree", "water"]
# The reference's names for them.
MAPPED = ["Roof", "TREE", "Other"]
ROOF_COLOUR = "#aa00aa"
SHAPE = (24, 30)
LAKE_ROWS = 6


def write_cover_job(folder, column="class", reference_column="kind"):
    """Write a scene, a library of two spectra per class, and points with their pixels' main class."""
    cube, spectra, abundance = make_scene(count=len(CLASSES), shape=SHAPE)
    rows = [["name", column, "color", *spectra.wavelength.values]]
    for name, spectrum in zip(CLASSES, spectra.values, strict=True):
        colour = ROOF_COLOUR if name == "roof" else ""
        rows += [[f"{name} {k}", name, colour, *(gain * spectrum)] for k, gain in enumerate((0.97, 1.03))]
    _write_table(folder / "library.csv", rows)
    points = [
        [*_centre(*at), MAPPED[abundance[:, *at].argmax()]] for at in np.ndindex(SHAPE) if sum(at) % 3 == 0
    ]
    _write_table(folder / "truth.csv", [["x", "y", reference_column], *points])
    plots = [[*_centre(k, k), *abundance[:, k, k].round(3)] for k in range(20)]
    _write_table(folder / "plots.csv", [["x", "y", *CLASSES], *plots])
    scene = write_scene(folder / "scene.hdr", values=cube.values)
    return {"scene": scene, "library": folder / "library.csv", "truth": folder / "truth.csv"}


def write_lake_job(folder):
    """Write a scene whose first rows are a lake, and a library without it, on other bands and times 10000."""
    cube, spectra, _ = make_scene(count=2, shape=SHAPE)
    centres, values = spectra.wavelength.values, cube.values.copy()
    values[:, :LAKE_ROWS] = (0.002 + 0.15 * np.exp((centres.min() - centres) / 200))[:, None, None]
    write_scene(folder / "scene.hdr", values=values)
    finer = np.linspace(centres.min() - 10, centres.max() + 10, 301)
    rows = [
        [name, *(1e4 * np.interp(finer, centres, spectrum))]
        for name, spectrum in zip(("Baum", "Boden"), spectra.values, strict=True)
    ]
    _write_table(folder / "library.csv", [["name", *finer], *rows])


def write_guided_job(folder, zoom=3):
    """Add a guide of one band that shows each pixel's main class, and those pixels as polygons."""
    import rasterio
    from affine import Affine

    classes = make_scene(count=len(CLASSES), shape=SHAPE)[2].argmax(axis=0)
    values = classes.repeat(zoom, 0).repeat(zoom, 1).astype(np.float32) / 3 + 0.1
    profile = {"crs": "EPSG:32633", "transform": Affine(30 / zoom, 0, 500_000, 0, -30 / zoom, 4_000_000)}
    with rasterio.open(
        folder / "photo.tif", "w", "GTiff", *values.shape[::-1], 1, dtype="float32", **profile
    ) as file:
        file.write(values, 1)
    corners = np.array([(-15, -15), (15, -15), (15, 15), (-15, 15), (-15, -15)])
    features = [
        {
            "type": "Feature",
            "properties": {"kind": MAPPED[classes[at]]},
            "geometry": {"type": "Polygon", "coordinates": [(corners + _centre(*at)).tolist()]},
        }
        for at in np.ndindex(SHAPE)
    ]
    crs = {"type": "name", "properties": {"name": "EPSG:32633"}}
    (folder / "truth.geojson").write_text(
        json.dumps({"type": "FeatureCollection", "crs": crs, "features": features})
    )


def _centre(row, column):
    return 500_000 + 30 * (column + 0.5), 4_000_000 - 30 * (row + 0.5)


def _write_table(path, rows):
    path.write_text("".join(",".join(map(str, row)) + "\n" for row in rows))
