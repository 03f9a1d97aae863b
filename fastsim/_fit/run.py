"""The course of every fit."""

from .._support.progress import stage
from .early_stopping import fit_by_early_stopping
from .inputs import FitConfig, Inputs
from .outliers import find_outliers
from .repeats import merge_repeats
from .report import Model
from .screen import screen
from .with_engine import fit_by_engine

N_STAGES = 2  # On a progress bar.


def fit_model(inputs: Inputs, config: FitConfig) -> Model:
    solver = fit_by_engine if config.refine else fit_by_early_stopping
    left_out: list[int] = []
    with stage("finding the direction"):
        if not config.is_literal:
            inputs = merge_repeats(inputs)
        while True:
            screened = screen(inputs, config)
            fit = solver(screened, config)
            outliers = None if config.is_literal else find_outliers(screened, fit, len(left_out))
            if outliers is None:
                break
            left_out += inputs.rows[outliers].tolist()
            inputs = inputs.under(inputs.weights * ~outliers)
    with stage("fitting the link"):
        model = fit.finish()
    return model.without(sorted(left_out)) if left_out else model
