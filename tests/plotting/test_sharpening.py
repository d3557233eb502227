import numpy as np

from hsipipe.plotting.comparisons import fusion_rows
from tests.scenes import make_scene


def test_before_and_after_show_the_same_ground_in_the_same_colours():
    cube = make_scene(shape=(70, 80), bands=8)[0]
    fused = cube.isel(y=np.arange(280) // 4, x=np.arange(320) // 4)
    whole, centre = fusion_rows(cube, fused[:3], fused, 440)
    for before, _, after in (whole, centre):
        np.testing.assert_array_equal(before.pixels.repeat(4, 0).repeat(4, 1), after.pixels)
    assert centre[2].shape[1] < whole[2].shape[1] / 2
