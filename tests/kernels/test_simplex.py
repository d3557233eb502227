import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from benchmarks.textbook_csu import abundance_step
from hsipipe.fusion.csu.solver import FineAbundance, step_size
from hsipipe.kernels.simplex import from_strips, to_strips
from hsipipe.kernels.thinning import thin
from hsipipe.spectral.psf import make_psf

SHAPES = st.tuples(st.integers(1, 5), st.integers(1, 20))
SEEDS = st.integers(0, 2**32)


def random_abundance(rng, count, shape):
    """Some endmembers are absent from each pixel, so that supports both grow and shrink."""
    values = rng.random((count, *shape)) ** 4
    values *= values >= values.max(axis=0) * rng.random(shape)
    return (values / values.sum(axis=0)).astype(np.float32)


@given(SHAPES, st.integers(1, 4))
def test_strips_hold_the_image(shape, layers):
    image = np.arange(layers * shape[0] * shape[1] * 4.0).reshape(layers, shape[0], -1)
    assert np.array_equal(from_strips(to_strips(image), image.shape[2]), image)


@settings(deadline=None, max_examples=60)
@given(
    SHAPES,
    st.integers(2, 20),
    st.integers(1, 12),
    st.integers(1, 5),
    st.sampled_from(["box", "gaussian", "bicubic", np.tri(7)]),
    SEEDS,
)
def test_a_step_its_cost_and_its_blur_are_those_of_numpy(shape, count, bands, factor, psf, seed):
    rng, psf, size = np.random.default_rng(seed), make_psf(psf, factor), np.multiply(shape, factor)
    start, guide = random_abundance(rng, count, size), rng.random((bands, *size), np.float32)
    colours, valid = 0.1 + rng.random((count, bands)), rng.random(shape) < 0.8
    expected, squares = abundance_step(start.reshape(count, -1), guide.reshape(bands, -1), colours)
    fine = FineAbundance(start, guide, valid, psf)
    np.testing.assert_allclose(fine.degraded(), psf.degrade(start), atol=1e-5)

    cost = fine.descend(colours, step_size(colours.T @ colours))

    counted = valid.repeat(factor, 0).repeat(factor, 1).ravel()
    np.testing.assert_allclose(cost, squares[:, counted].sum(), rtol=1e-4, atol=1e-6)
    np.testing.assert_allclose(fine.values(), expected.reshape(start.shape), atol=1e-5)
    np.testing.assert_allclose(fine.degraded(), psf.degrade(fine.values()), atol=1e-5)


@settings(deadline=None)
@given(st.integers(2, 12), st.floats(1, 6), SEEDS)
def test_thinning_keeps_the_largest_on_the_simplex_within_the_limit(count, sparsity, seed):
    before = random_abundance(np.random.default_rng(seed), count, (50,))
    after = before.copy()
    thin(after[None], np.ones((1, 50), bool), sparsity)
    assert np.count_nonzero(after) == min(int(50 * sparsity), np.count_nonzero(before))
    assert np.array_equal(after.argmax(axis=0), before.argmax(axis=0))
    np.testing.assert_allclose(after.sum(axis=0), 1, atol=1e-5)
    lesser = (after > 0) & (before < before.max(axis=0))
    assert before[after == 0].max(initial=0) <= before[lesser].min(initial=1)
