"""The steps of every fit: screen the rows, solve, drop outliers, reweigh, and fit the link."""

from collections.abc import Callable
from functools import partial

from .._claims.signal.assess import after_two_tries
from .._support.progress import stage
from .default import fit_by_default
from .early_stopping import fit_by_early_stopping
from .inputs import FitConfig, Inputs
from .report import Model
from .rows.outliers import find_outliers
from .rows.repeats import merge_repeats
from .rows.reweigh import held_out_error, reweighed
from .rows.screen import screen

N_STAGES = 2  # On a progress bar.


def fit_model(inputs: Inputs, config: FitConfig) -> Model:
    solver = fit_by_default if config.refine else fit_by_early_stopping
    left_out: list[int] = []
    with stage("finding the direction"):
        if not config.is_literal:
            inputs = merge_repeats(inputs)
        while True:
            screened = screen(inputs, config)
            fit = solver(screened, config)
            if config.is_literal:
                break
            outliers = find_outliers(screened, fit, len(left_out), config.likelihood.may_clip_y)
            if outliers is None:
                break
            left_out += inputs.rows[outliers].tolist()
            inputs = inputs.under(inputs.weights * ~outliers)
        if (other_inputs := reweighed(inputs, config, fit)) is not None:
            other_screened = screen(other_inputs, config)
            other = solver(other_screened, config)
            weights = screened.inputs.weights
            error = held_out_error(other_screened, other, weights)
            pvalue = after_two_tries(fit.pvalue or 1.0, other.pvalue or 1.0)
            if other.has_signal and error < held_out_error(screened, fit, weights):
                fit = other._replace(finish=partial(_note_reweighing, other.finish))
            fit = fit._replace(pvalue=pvalue)
    with stage("fitting the link"):
        model = fit.finish()._replace(signal_pvalue=fit.pvalue)
    return model.without(sorted(left_out)) if left_out else model


def _note_reweighing(finish: Callable[[], Model]) -> Model:
    return finish().having_tried("evener weights", "they predict better, under the weights given")
