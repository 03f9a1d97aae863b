"""The course of every fit."""

from .._refine.sample import is_held
from .._support.progress import stage
from .plan import Given, Plan
from .repeats import merge_repeats
from .report import Model
from .screen import screen
from .wild_rows import wild_rows
from .with_folds import draft_with_folds
from .without_folds import draft_without_folds

N_STAGES = 2  # On a progress bar.


def fit_model(given: Given, plan: Plan) -> Model:
    solver, literal = draft_without_folds if plan.refine else draft_with_folds, plan.is_literal
    wild: list[int] = []
    with stage("finding the direction"):
        given = given if literal else merge_repeats(given)
        while True:
            case = screen(given, bool(plan.refine) and is_held(given.data.shape), not literal)
            draft = solver(case, plan)
            if literal or (dropped := wild_rows(case, draft, len(wild))) is None:
                break
            wild += given.rows[dropped].tolist()
            given = given.under(given.weights * ~dropped)
    with stage("fitting the link"):
        model = draft.finish()
    return model.without(sorted(wild)) if wild else model
