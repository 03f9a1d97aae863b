"""Fits from each column's z and the columns' correlations."""

import pickle
import warnings

import numpy as np
import pandas as pd
import pytest
from scipy import linalg, stats

from benchmarks.suite.common import genotypes
from fastsim import DataWarning, SparseSIM
from tests.helpers import assert_close

N, P = 3000, 150
BOTH = stats.zscore(genotypes(N + 200, P) * 1.0)
Z = stats.zscore(BOTH[:N])
R, PANEL = Z.T @ Z / N, np.corrcoef(BOTH[N:].T)


def study(causes, size, seed=0):
    y = stats.zscore(size * Z[:, causes].sum(axis=1) + np.random.default_rng(seed).normal(size=N))
    r = Z.T @ y / N
    return y, r * np.sqrt((N - 2) / (1 - r**2))


@pytest.mark.filterwarnings("error")
def test_the_summary_gives_the_fit_of_the_rows():
    y, z = study([20, 90], 0.15)
    whole = SparseSIM().fit(Z, y)
    model = pickle.loads(pickle.dumps(SparseSIM().fit_summary(z, R.round(6), N)))
    assert np.abs(model.inclusion_ - whole.inclusion_).max() < 0.1
    assert np.corrcoef(model.predict(Z), whole.predict(Z))[0, 1] > 0.97
    assert_close(model.predict(Z), Z @ model.effects_)
    assert [each.tolist() for each in model.credible_sets()] == [[20], [90]]
    table = model.summary().to_frame().loc[[20, 90]]
    assert ((table.effect_low < 0.147) & (table.effect_high > 0.147) & (table.pvalue < 1e-3)).all()


def test_blocks_share_one_prior():
    """Alone, a block of idle columns would keep a prior of its own, and fit more of its noise."""
    rng, block = np.random.default_rng(0), R[:40, :40]
    matrix, root = linalg.block_diag(*[block] * 8), np.linalg.cholesky(block)
    z = 9 * matrix[12] + (rng.standard_normal((8, 40)) @ root.T).ravel()
    whole, parts = (SparseSIM().fit_summary(z, each, N) for each in (matrix, [block] * 8))
    assert np.abs(parts.effects_ - whole.effects_).max() < 0.01
    alone = SparseSIM().fit_summary(z[40:80], block, N)
    assert np.linalg.norm(parts.effects_[40:80]) < 0.75 * np.linalg.norm(alone.effects_)
    assert np.abs(parts.inclusion_ - whole.inclusion_).max() < 0.2


def test_another_panel_gives_a_warning_and_no_false_sets():
    false = {True: 0, False: 0}
    for cause in range(10, P, 25):
        _, z = study([cause], 0.6, cause)
        for trusts in false:
            with warnings.catch_warnings(record=True) as caught:
                warnings.simplefilter("always")
                sets = SparseSIM().fit_summary(z, PANEL, N, same_rows=trusts).credible_sets()
            assert trusts != any("disagree" in str(each.message) for each in caught)
            assert any(cause in each for each in sets)
            false[trusts] += sum(cause not in each for each in sets)
    assert false[False] <= 1 and false[True] > 10


def test_a_swapped_allele_is_named_and_left_out():
    _, z = study([20], 0.25)
    z[21] *= -1
    with pytest.warns(DataWarning, match=r"Left out 1 of the columns \(rs21\)"):
        model = SparseSIM().fit_summary(pd.Series(z).add_prefix("rs"), R, N)
    assert [each.tolist() for each in model.credible_sets()] == [[20]]


NAMED = pd.DataFrame(np.eye(3), columns=list("abc"))


@pytest.mark.parametrize(
    ("z", "correlations", "message"),
    [
        ([1, 2, 3], 2 * np.eye(3), "ones on its diagonal"),
        ([1, 2, 3], np.tri(3), "must be symmetric"),
        ([1, 2, 3], [[1, 0.9, -0.9], [0.9, 1, 0.9], [-0.9, 0.9, 1]], "no correlation matrix"),
        ([1, 2, 3], np.ones((3, 2)), "square matrix"),
        ([1, 2, 3], [np.eye(1), np.eye(2) * np.nan], "Block 1 of correlations contains NaN"),
        ([1, 2], np.eye(3), "one z for each"),
        ([1, np.nan, 3], np.eye(3), "z contains NaN"),
        (pd.Series([1, 2, 3], list("cba")), NAMED, "another order"),
    ],
)
def test_bad_statistics_are_refused(z, correlations, message):
    with pytest.raises(ValueError, match=message):
        SparseSIM().fit_summary(z, correlations, 100)


def test_a_setting_that_it_cannot_honour_is_refused():
    with pytest.raises(ValueError, match="cannot honour always_keep"):
        SparseSIM(always_keep=np.arange(2)).fit_summary([1, 2, 3], np.eye(3), 100)
