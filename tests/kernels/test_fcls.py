import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import nnls

from hsipipe.kernels.fcls import solve_pixels
from hsipipe.kernels.project import project
from tests.scenes import make_spectra


@st.composite
def problems(draw):
    """Spectra (endmember, band) and pixels (band, pixel): mixed, pure, far outside the simplex and zero."""
    rng = np.random.default_rng(draw(st.integers(0, 2**32)))
    count = draw(st.sampled_from([1, 2, 3, 4, 5, 8, 9, 12, 13, 17, 24, 40, 62, 63, 70]))
    bands = count + draw(st.sampled_from([0, 1, 10, 100]))
    spectra = rng.random((count, bands))
    if bands > 1 and draw(st.booleans()):
        roughness = draw(st.sampled_from([0, 1e-3, 1e-2]))
        spectra = make_spectra(count, bands, rng.integers(99)).values + roughness * spectra
    for flaw in draw(st.lists(st.sampled_from(["twin", "mixture", "zero", "dark"]), max_size=2)):
        i, j, k = rng.integers(count, size=3)
        like = {"twin": spectra[j], "mixture": (spectra[j] + spectra[k]) / 2, "dark": spectra[i] / 100}
        spectra[i] = like.get(flaw, 0)
        spectra[i] *= 1 + draw(st.sampled_from([0, 1e-12, 1e-8, 1e-6, 1e-4, 1e-3])) * rng.normal(size=bands)
    pixels = spectra.T @ rng.dirichlet(np.full(count, draw(st.sampled_from([0.05, 1]))), 40).T
    pixels += draw(st.sampled_from([0, 1e-4, 0.02])) * rng.normal(size=pixels.shape)
    others = spectra[:4].T, rng.normal(size=(bands, 3)), 5 * pixels[:, :3], np.zeros((bands, 1))
    scale = 10.0 ** draw(st.integers(-3, 4))
    return scale * spectra, scale * np.hstack([pixels, *others])


def solve(spectra, pixels, simplex):
    return solve_pixels(spectra @ spectra.T, *project(pixels, np.ones(len(pixels), bool), spectra), simplex)


def residual(spectra, pixels, abundance):
    return np.linalg.norm(pixels - spectra.T @ abundance, axis=0)


def magnitude(spectra, pixels):
    """What rounding is relative to, for each pixel."""
    return np.linalg.norm(spectra, axis=1).max() + np.linalg.norm(pixels, axis=0)


@settings(max_examples=200)
@given(problems(), st.booleans())
def test_the_kkt_conditions_hold(problem, simplex):
    spectra, pixels = problem
    abundance, _ = solve(spectra, pixels, simplex)
    assert (abundance >= 0).all()
    gradient = spectra @ (spectra.T @ abundance - pixels)
    if simplex:
        np.testing.assert_allclose(abundance.sum(axis=0, dtype=float), 1, atol=2e-7)
        gradient -= (gradient * abundance).sum(axis=0)
    tolerance = 2e-7 * magnitude(spectra, pixels) ** 2
    assert (gradient >= -tolerance).all()
    assert (np.abs(gradient) * (abundance > 0) <= tolerance).all()


@settings(max_examples=100)
@given(problems())
def test_the_residual_is_never_above_that_of_spams(problem):
    spams = pytest.importorskip("spams")
    spectra, pixels = problem
    theirs = spams.decompSimplex(
        np.asfortranarray(pixels), np.asfortranarray(spectra.T), numThreads=1
    ).toarray()
    # With dependent endmembers its answer can leave the simplex, where the residual may be lower.
    feasible = (theirs >= 0).all(axis=0) & (np.abs(theirs.sum(axis=0) - 1) < 1e-9)
    excess = residual(spectra, pixels, solve(spectra, pixels, True)[0]) - residual(spectra, pixels, theirs)
    assert (excess <= 1e-6 * magnitude(spectra, pixels))[feasible].all()


@given(problems())
def test_without_the_sum_the_residual_is_never_above_that_of_scipy(problem):
    spectra, pixels = problem
    theirs = np.array([nnls(spectra.T, pixel, maxiter=10_000)[0] for pixel in pixels.T]).T
    excess = residual(spectra, pixels, solve(spectra, pixels, False)[0]) - residual(spectra, pixels, theirs)
    assert (excess <= 1e-5 * magnitude(spectra, pixels)).all()


@given(problems(), st.booleans())
def test_the_misfit_is_the_squared_residual(problem, simplex):
    spectra, pixels = problem
    abundance, misfit = solve(spectra, pixels, simplex)
    error = np.abs(np.sqrt(misfit) - residual(spectra, pixels, abundance))
    assert (error <= 1e-6 * magnitude(spectra, pixels)).all()


@given(problems(), st.booleans())
def test_a_pixel_gets_the_same_bits_among_any_others(problem, simplex):
    spectra, pixels = problem
    rng = np.random.default_rng(0)
    chosen = rng.integers(pixels.shape[1], size=301)
    shuffled, expected = pixels[:, chosen], np.vstack(solve(spectra, pixels, simplex))[:, chosen]
    gaps = rng.random(len(chosen)) < 0.2
    shuffled[-1, gaps] = rng.choice([np.nan, np.inf], gaps.sum())
    expected[:, gaps] = np.nan
    np.testing.assert_array_equal(np.vstack(solve(spectra, shuffled, simplex)), expected)
