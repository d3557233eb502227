import warnings

import pytest

from hsipipe.core.errors import DataWarning, warn
from hsipipe.engine.fits import fit, handling, planning, unless_planning


def test_planning_skips_work_and_counts_only_fits():
    with planning() as skipped:
        assert fit(pytest.fail, 1) == 1 and unless_planning(pytest.fail, 2) == 2
    assert skipped.count == 1


def test_work_that_is_no_fit_is_not_handed_over_to_be_saved():
    with handling(lambda compute, placeholder: pytest.fail("saved")):
        assert unless_planning(lambda: 3) == 3


def test_only_the_run_warns():
    with warnings.catch_warnings(action="error"):
        with planning():
            warn("of a placeholder")
        with pytest.raises(DataWarning):
            warn("of the data")
