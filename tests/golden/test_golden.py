"""Results change only on purpose. After such a change, ``make golden`` stores them anew."""

import numpy as np
import pytest
import sklearn
from packaging.version import Version

from tests.golden.cases import CASES, STORE, fit

# Of a result's largest entry. Large solves run in float32, whose rounding differs between CPUs.
TOLERANCE = 1e-4


@pytest.mark.parametrize("name", CASES)
def test_a_fit_is_the_stored_one(name):
    if name.startswith("groups") and Version(sklearn.__version__) < Version("1.9"):
        pytest.skip("An older GroupKFold may deal groups of equal size to other folds.")
    results = fit(CASES[name])
    assert results["route"] == CASES[name].route
    with np.load(STORE) as stored:
        for result, got in results.items():
            want = stored[f"{name}: {result}"]
            if want.dtype.kind == "U":
                assert got.tolist() == want.tolist(), result
            else:
                slack = TOLERANCE * np.abs(want).max(initial=0)
                np.testing.assert_allclose(got, want, rtol=0, atol=slack, err_msg=result)
