import numpy as np

from hsipipe.kernels.superpixels import slic


def test_a_flat_image_keeps_the_lattice():
    labels = slic(np.zeros((12, 18, 3), np.float32), 2, 3, 4)
    np.testing.assert_array_equal(labels, np.arange(6).reshape(2, 3).repeat(6, 0).repeat(6, 1))


def test_no_superpixel_crosses_a_strong_edge():
    y, x = np.mgrid[:40, :40]
    side = x > 13 + y // 4
    labels = slic(10 * side[..., None].astype(np.float32), 4, 4, 4)
    assert not set(labels[side]) & set(labels[~side])
