import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from hsipipe.kernels.dominant import find_dominant
from hsipipe.kernels.quotas import TIE
from hsipipe.mapping.fractions import to_fractions


@given(st.integers(1, 6), st.integers(1, 1200), st.integers(0, 99))
def test_the_dominant_endmember_is_the_first_of_the_largest_fractions(count, pixels, seed):
    values = np.float32([0, -0.1, 0.25, 0.25 + 1e-7, 0.5, 0.7, 3, np.nan, np.inf, -np.inf])
    abundance = np.random.default_rng(seed).choice(values, (count, pixels), p=[0.13] * 7 + [0.03] * 3)
    label, confidence = np.empty(pixels, np.int32), np.empty(pixels, np.float32)
    find_dominant(abundance, label, confidence)
    fractions = to_fractions(abundance)
    largest = fractions.max(axis=0)
    np.testing.assert_array_equal(label, (largest > 0) * ((fractions >= largest - TIE).argmax(axis=0) + 1))
    np.testing.assert_allclose(confidence, np.where(largest > 0, largest, np.nan), rtol=2e-7)
