"""The course of every fit."""

from .._support.progress import stage
from .plan import Given, Plan
from .repeats import merge_repeats
from .report import Model
from .screen import screen
from .wild_rows import wild_rows

N_STAGES = 2  # On a progress bar.


def fit_model(given: Given, plan: Plan) -> Model:
    literal = plan.design is not None and not plan.tuning.standardize  # Rows stay as they are.
    wild: list[int] = []
    with stage("finding the direction"):
        given = given if literal else merge_repeats(given)
        while True:
            case = screen(given, plan.structure.holds_all(given.data.shape, plan), not literal)
            draft = plan.structure.draft(case, plan)
            if literal or (dropped := wild_rows(case, draft, len(wild))) is None:
                break
            wild += given.rows[dropped].tolist()
            given = given.under(given.weights * ~dropped)
    with stage("fitting the link"):
        model = draft.finish()
    return model._replace(report=model.report._replace(wild_rows=tuple(sorted(wild))))
