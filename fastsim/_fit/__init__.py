"""One fit from end to end: plan it, run it, report it."""

from .plan import Given, Model, Plan
from .with_folds import fit_with_folds
from .without_folds import fit_without_folds

__all__ = ["N_STAGES", "Given", "Model", "Plan", "fit_model"]

N_STAGES = 3  # That either kind of fit shows on a progress bar.


def fit_model(given: Given, plan: Plan) -> Model:
    """A refined vector needs no folds. The paper's estimator, the flow and matrices do."""
    if plan.refine and not plan.symmetries:
        return fit_without_folds(given, plan)
    return fit_with_folds(given, plan)
