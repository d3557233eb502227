import matplotlib.pyplot as plt
import numpy as np
import pytest
import xarray as xr
from affine import Affine
from pyproj import CRS, Transformer

import hsipipe as hp
from hsipipe.core.grid import Grid
from hsipipe.plotting.colour import NO_DATA
from hsipipe.plotting.comparisons import guided_rows

UTM = CRS(32633).to_wkt()
LEFT, TOP = 500_000, 4_000_000
# That corner in the next zone.
EAST, NORTH = Transformer.from_crs(32633, 32632, always_xy=True).transform(LEFT, TOP)
CLASSES = np.random.default_rng(0).integers(0, 3, (10, 12))
LEGEND = {"class_names": ["a", "b", "c"], "class_colors": ["#ff0000", "#00ff00", "#0000ff"]}


def make_images(shape, transform, epsg=32633, bands=3):
    """Return a guide, abundances and a fine map that all show the same classes."""
    coords = Grid.from_transform(CLASSES.shape, Affine(30, 0, LEFT, 0, -30, TOP), UTM).coords()
    mix = xr.DataArray(np.eye(3, dtype="f4")[CLASSES].transpose(2, 0, 1), coords, ("endmember", "y", "x"))
    coords = Grid.from_transform(shape, transform, CRS(epsg).to_wkt()).coords()
    x, y = Transformer.from_crs(epsg, 32633, always_xy=True).transform(*np.meshgrid(coords["x"], coords["y"]))
    rows, columns = ((TOP - y) // 30).astype(int), ((x - LEFT) // 30).astype(int)
    label = np.pad(CLASSES + 1, 50)[rows + 50, columns + 50].astype("u1")
    values = np.stack([label == k + 1 for k in range(bands)]).astype("f4")
    guide = xr.DataArray(values, coords, ("band", "y", "x"))
    return guide, mix, xr.DataArray(label, coords, ("y", "x"), attrs=LEGEND)


@pytest.mark.parametrize("bands", [1, 3])
@pytest.mark.parametrize(
    ("shape", "transform", "epsg", "shown"),
    [
        ((20, 25), Affine(7, 0, LEFT + 41, 0, -7, TOP - 101), 32633, (20, 25)),
        ((60, 70), Affine(10, 0, LEFT - 100, 0, -10, TOP + 200), 32633, (30, 36)),
        ((60, 80), Affine(10, 0, EAST - 100, 0, -10, NORTH + 100), 32632, None),
    ],
    ids=["part", "more", "other CRS"],
)
def test_the_three_pictures_show_the_same_ground(shape, transform, epsg, shown, bands):
    [(guide, coarse, fine)] = guided_rows(*make_images(shape, transform, epsg, bands), 100)
    assert shown in (None, fine.pixels.shape[:2])
    np.testing.assert_array_equal(coarse.pixels, fine.pixels)
    np.testing.assert_array_equal(guide.pixels[..., 0] == 255, fine.pixels[..., 0] == 255)
    assert (fine.pixels == NO_DATA).all(axis=-1).any() == (epsg != 32633)


def test_the_plot_enlarges_the_centre_of_a_large_map_and_takes_a_coarse_map():
    guide, mix, fine = make_images((300, 360), Affine(1, 0, LEFT, 0, -1, TOP))
    coarse = hp.classify(mix).label.assign_attrs(LEGEND)
    pictures = [ax.images[0].get_array() for ax in fine.hsi.before_after(coarse, guide).axes]
    plt.close("all")
    assert len(pictures) == 6
    for picture in pictures[3:]:
        np.testing.assert_array_equal(picture, pictures[2][70:230, 100:260])
    with pytest.raises(hp.InputError, match=r"that hp\.map_subpixels was given"):
        fine.hsi.before_after(mix, guide[:, :50])
