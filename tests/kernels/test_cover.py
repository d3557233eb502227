from dataclasses import replace

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from hsipipe.core.grid import Window
from hsipipe.unmixing.cover.drift import GainDrift
from hsipipe.unmixing.cover.features import ShapeFeatures
from hsipipe.unmixing.cover.mixtures import Calibration
from hsipipe.unmixing.cover.regression import Regression


@given(
    st.integers(1, 20),
    st.integers(1, 30),
    st.integers(2, 11),
    st.sampled_from([60, 500]),
    st.integers(0, 999),
)
def test_the_kernel_gives_what_the_matrices_do_and_the_same_bits_in_any_tile(
    height, width, classes, side, seed
):
    rng = np.random.default_rng(seed)

    def normal(*shape):
        return rng.standard_normal(shape, np.float32) / shape[-1] ** 0.5

    bands, window = np.arange(14) % 5 != 2, Window(7, 7 + height, 20, 20 + width)
    drift = GainDrift.none((side, side), Calibration.of(np.linspace(400, 2500, 11), 1.0))
    drift = replace(drift, amounts=rng.standard_normal(drift.amounts.shape, np.float32))
    layers = [(normal(*shape), normal(shape[0], 1)) for shape in ((9, 5), (9, 9), (2 * classes, 9))]
    features = ShapeFeatures(normal(5, 11), 0.5, normal(5, 1), normal(5, 5))
    regression = Regression(1 + normal(11, 1) / 10, drift, features, layers, 0.1, 0.05)
    tile, wanted = rng.random((14, height * width), np.float32), rng.random(height * width) < 0.8
    wanted[-1] = True
    tile[:, ~wanted] = tile[~bands] = np.nan

    found = regression.on_tile(tile, window, bands, wanted, True)
    positions = np.indices(window.shape).reshape(2, -1) + np.array([[7], [20]])
    expected = regression(tile[bands][:, wanted], positions[:, wanted])
    last = Window(window.bottom - 1, window.bottom, window.right - 1, window.right)
    alone = regression.on_tile(tile[:, -1:], last, bands, wanted[-1:], True)
    for ours, theirs, single in zip(found, expected, alone, strict=True):
        np.testing.assert_allclose(ours[:, wanted], theirs, atol=2e-4, rtol=2e-4)
        np.testing.assert_array_equal(ours[:, -1:], single)
