import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from hsipipe.kernels.cholesky import JITTER, padded_zeros, whitener


@settings(deadline=None)
@given(st.integers(1, 70), st.integers(1, 20), st.sampled_from([1e-3, 1.0, 1e3]), st.sampled_from([1, 1e4]))
def test_it_whitens_a_singular_covariance_however_bright_a_few_pixels_are(count, rank, nugget, gain):
    features = np.random.default_rng(count).normal(size=(count, rank)) / rank**0.5
    features[::7] *= gain
    covariance, padded = features @ features.T, padded_zeros(count)
    padded[:count, :count] = np.triu(covariance)
    factor = whitener(padded, nugget)[:count, :count]
    covariance += np.diag(nugget + JITTER * covariance.diagonal())
    np.testing.assert_allclose(factor @ covariance @ factor.T, np.eye(count), atol=0.05 if gain > 1 else 2e-3)
