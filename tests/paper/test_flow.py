import numpy as np
import pytest
from sklearn.exceptions import ConvergenceWarning

from fastsim import LowRankSIM, SparseSIM
from fastsim._paper import flow, sensing
from fastsim.studies import simulate_low_rank
from tests.helpers import problem


def test_sensing_that_does_not_converge_says_so(monkeypatch):
    monkeypatch.setattr(sensing, "_MAX_STEPS", 38)
    with pytest.warns(ConvergenceWarning, match="still improving"):
        LowRankSIM(refine=False).fit(*simulate_low_rank(300, 6, 1, random_state=0)[:2])


def test_a_factorisation_that_fails_in_the_first_step_is_survived(monkeypatch):
    steps, failures = flow.take_implicit_steps, [np.linalg.LinAlgError()]

    def failing_once(*arguments):
        if failures:
            raise failures.pop()
        return steps(*arguments)

    monkeypatch.setattr(flow, "take_implicit_steps", failing_once)
    X, y, _ = problem()
    with pytest.warns(ConvergenceWarning):
        assert SparseSIM(refine=False, n_threads=1).fit(X, y).score(X, y) > 0.85
