"""The whole loop in one call, for squared error on a few columns that are all cached."""

from typing import NamedTuple

import numpy as np

from ..._support.types import Floats, Ints
from .._jit import kernel
from ..link.gaussian import fit_link, working_response
from ..records import (
    Cavity,
    Observations,
    Posterior,
    Progress,
    Settings,
    Sites,
    StoppingRule,
    Tilted,
    WorkingResponse,
)
from .cavity import cavities
from .leave_one_out import leave_one_out
from .mixture import learn_mixture
from .progress import track_progress
from .ridge import solve_cached
from .sites import selection_cost, update_site_vars


class History(NamedTuple):
    """Room for the iterates: each field has a row for each."""

    coefs: Floats
    intercept: Floats
    held_out_index: Floats
    one_minus_leverage: Floats
    index_error_vars: Floats
    loss: Floats


class BestIteration(NamedTuple):
    working: WorkingResponse
    site_vars: Floats
    posterior: Posterior
    cavity: Cavity
    tilted: Tilted
    line_errors: Floats
    spline_errors: Floats


@kernel()
def run_loop(
    observations: Observations,
    settings: Settings,
    Zt: Floats,
    cache_idx: Ints,
    working: WorkingResponse,
    site_vars: Floats,
    mixture_vars: Floats,
    mixture_weights: Floats,
    n_em_steps: int,
    rule: StoppingRule,
    progress: Progress,
    history: History,
) -> tuple[Progress, BestIteration]:
    """`_engine.ep.loop.iterate`, by the same kernels. It fills in the ``history``."""
    nothing = np.empty(0)  # There are no other columns, no folds, and no means of sites.
    search_df = 0.0
    while True:
        sites = Sites(site_vars, 0.0, nothing)
        posterior = solve_cached(Zt, cache_idx, working, site_vars)
        cavity = cavities(observations, working, posterior, sites, nothing, search_df)
        tilted = learn_mixture(cavity, mixture_vars, mixture_weights, n_em_steps, np.inf, None)
        search_df = selection_cost(sites, cavity, tilted).search_df
        held_out = leave_one_out(observations, working, posterior, search_df, nothing)
        link = fit_link(observations, settings, held_out)

        k = progress.n_iterates
        for j in range(len(site_vars)):
            history.coefs[k, j] = posterior.mean[j]
        for i in range(len(held_out.values)):
            history.held_out_index[k, i] = held_out.values[i]
            history.one_minus_leverage[k, i] = posterior.one_minus_leverage[i]
            history.index_error_vars[k, i] = held_out.error_vars[i]
        history.intercept[k] = posterior.intercept
        history.loss[k] = min(link.line_loss, link.spline_loss)
        progress = track_progress(progress, rule, history.loss[k], 0.0, rule.has_all_columns)
        if progress.best == k:
            best = BestIteration(
                working, site_vars, posterior, cavity, tilted, link.line_errors, link.spline_errors
            )
        if progress.ended:
            return progress, best

        site_vars = update_site_vars(site_vars, cavity, tilted)
        working, _ = working_response(
            observations,
            settings,
            held_out.values,
            link,
            posterior.one_minus_leverage,
            working,
            0.0,
        )
