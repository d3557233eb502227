import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from hsipipe.kernels.lasso import lasso


@settings(deadline=None)
@given(st.integers(0, 2**32), st.integers(0, 16), st.integers(1, 20), st.floats(1e-3, 3), st.floats(0, 30))
def test_codes_meet_the_optimality_conditions(seed, count, length, penalty, likeness):
    rng = np.random.default_rng(seed)
    atoms = rng.normal(size=(count, length)) + likeness
    atoms /= np.linalg.norm(atoms, axis=1, keepdims=True)
    gram, products = atoms @ atoms.T + 1e-7 * np.eye(count), rng.normal(size=(20, length)) @ atoms.T
    codes = lasso(gram, products, penalty)
    slopes = products - codes @ gram
    assert (np.abs(slopes) <= penalty + 1e-5).all()
    np.testing.assert_allclose(slopes[codes != 0], penalty * np.sign(codes[codes != 0]), atol=1e-5)
