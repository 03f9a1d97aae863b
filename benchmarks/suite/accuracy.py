"""Estimation error, so that a faster but worse commit shows."""

import numpy as np

from fastsim import LowRankSIM, SparseSIM
from fastsim.studies import distance, simulate_low_rank, simulate_sparse

from .common import MODES, sizes

SEEDS = sizes(*range(10))
NOISES = {"normal": {}, "t(2.1)": {"noise": 1, "noise_df": 2.1}, "none": {"noise": 0}}


def mean_error(model, problems):
    return float(np.mean([distance(model.fit(X, y).coef_, beta) for X, y, beta in problems]))


class Sparse:
    params = sizes("f2, normal", "f2, t(2.1)", "sign, none"), list(MODES)
    param_names = "link and noise", "mode"
    unit = "distance"

    def track_error(self, setting, mode):
        link, noise = setting.split(", ")
        problems = (
            simulate_sparse(1000, 2000, 10, link=link, random_state=seed, **NOISES[noise])
            for seed in SEEDS
        )
        return mean_error(SparseSIM(**MODES[mode]), problems)


class LowRank:
    params = sizes("default", "paper", "refined")
    param_names = ("mode",)
    unit = "distance"
    timeout = 300

    def track_error(self, mode):
        problems = (simulate_low_rank(2000, 25, 3, random_state=seed) for seed in SEEDS)
        return mean_error(LowRankSIM(**MODES[mode]), problems)
