"""The whole job: lines, a library, a photograph, a district and plots, with no glue code."""

import shutil

import numpy as np
import pyogrio
import pytest
import shapely

import hsipipe as hp
from hsipipe.core.grid import Grid
from tests.campaigns import write_line
from tests.vectors import on_ground, write_vector

JOB = """\
inputs:
  lines: lines/*.hdr
  library: {path: library.sli, classes: level_3}
  photo: aerial.tif
steps:
  - mosaic: {images: lines}
  - clip: {area: district.gpkg}
  - map_cover:
  - map_subpixels: {guide: photo}
  - rasterize: {reference: plots.gpkg, like: map_cover}
  - evaluate: {result: map_cover, reference: rasterize}
output: district.zarr
"""


def write_campaign(data, folder):
    scene = hp.open_cube(data / "berlin/EnMAP_BerlinUrbanGradient.hdr").load()
    (folder / "lines").mkdir()
    for k, (left, right) in enumerate([(0, 26), (18, 44), (36, 60)]):
        write_line(folder / f"lines/line_{k}.img", scene[:, :, left:right])
    for suffix in (".sli", ".hdr", ".csv"):
        shutil.copy(data / f"libraries/library_berlin{suffix}", folder / f"library{suffix}")
    hp.export(hp.open_cube(data / "berlin/HighResolution_BerlinUrbanGradient.hdr"), folder / "aerial.tif")
    meta, _, shapes, columns = pyogrio.raw.read(data / "berlin/LandCov_BerlinUrbanGradient.shp")
    shapes, classes = shapely.from_wkb(shapes), columns[list(meta["fields"]).index("Level_2")]
    write_vector(folder / "plots.gpkg", shapes, meta["crs"], Level_2=classes)
    district = shapely.Polygon([(10, 14), (44, 8), (52, 56), (16, 66)])
    write_vector(folder / "district.gpkg", [on_ground(district, Grid.of(scene).transform)], name=["district"])
    (folder / "job.yml").write_text(JOB)
    return scene


@pytest.mark.slow
def test_a_district_is_mapped_from_overlapping_lines(data, tmp_path):
    scene = write_campaign(data, tmp_path)
    store = hp.run(tmp_path / "job.yml")
    assert list(store) == ["mosaic", "clip", "map_cover", "map_subpixels", "rasterize", "evaluate"]
    assert not store["mosaic"].data_vars and list(store["clip"].data_vars) == ["source"]
    assert store["mosaic"].attrs["disagreement"] < 1e-6
    inside = np.isfinite(hp.clip(scene[0], tmp_path / "district.gpkg").values)
    np.testing.assert_array_equal(store["clip"]["source"].values > 0, inside)
    assert np.isnan(store["map_cover"]["abundance"].values[:, ~inside]).all()
    assert store["evaluate"]["mae"] < store["evaluate"]["constant_mae"]
    assert (tmp_path / "district.png").exists()
    assert "is not shown:" not in (tmp_path / "district.html").read_text()
