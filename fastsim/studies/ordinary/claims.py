"""Random studies of other outcomes, and how the claims and the predictions hold on them."""

import warnings

import numpy as np
from numpy.random import Generator
from sklearn.exceptions import ConvergenceWarning

from ..._support.types import Floats, Ints, Mask
from ...estimators import SparseSIMClassifier, SparseSIMPoisson, SparseSIMSurvival
from ...exceptions import DataWarning, NoSignalWarning
from ..folder import Row
from . import draw
from .columns import COLUMNS, MATRICES
from .outcomes import COUNTS, MOST_CLASSES, N_CLASSES, OUTCOMES, TIMES, Causes, divergence
from .responses import CLUSTER_SIZE, LINKS

Estimator = SparseSIMPoisson | SparseSIMSurvival | SparseSIMClassifier

SURE = 0.9  # An inclusion probability that a reader would take for a finding.
_MAX_LOG = 4.0  # Of a rate, over the typical one. A rare flag's could be beyond any count.
_FRAILTY_SD = 0.5  # Of a cluster's log rate: as large as a middling signal.

TRAITS: dict[str, tuple[str, ...]] = {
    "columns": tuple(name for name in COLUMNS if name not in MATRICES),
    "storage": draw.TRAITS["storage"],
    "shape": draw.TRAITS["shape"],
    "strength": ("0", "0.25", "0.5", "1"),  # The deviation of the log rate.
    "active": draw.TRAITS["active"],
    "noise": ("none", "none", "survey weights", "clusters"),
    "option": draw.TRAITS["option"],
    "link": ("straight", "straight", "saturating", "convex"),
}


def other_outcomes(rng: Generator, outcome: str) -> Row:
    """A trial. Its claims are counted, so that they can be pooled."""
    traits = {name: levels[rng.integers(len(levels))] for name, levels in TRAITS.items()}
    n, (p,) = draw.draw_size(rng, traits)
    X = draw.draw_samples(rng, traits, n + draw.N_NEW_ROWS, p)
    effects = np.array([draw.draw_effects(rng, traits, (p,)) for _ in range(MOST_CLASSES)])
    used = np.abs(effects[: N_CLASSES.get(outcome, 1)]).sum(axis=0) > 0
    is_active = used & (traits["strength"] != "0")
    drawn = OUTCOMES[outcome](rng, _causes(rng, traits, X, effects, is_active))
    arguments = {name: values[:n] for name, values in drawn.arguments.items()}
    arguments |= _row_arguments(rng, traits, n)
    store = draw.STORAGES[traits["storage"]]
    kind = SparseSIMPoisson if outcome in COUNTS else SparseSIMClassifier
    model = (SparseSIMSurvival if outcome in TIMES else kind)(**draw.options(traits, effects[0]))
    row: Row = traits | {"n": n, "p": p}
    with warnings.catch_warnings():  # What they warn of shows in the figures.
        for category in NoSignalWarning, DataWarning, ConvergenceWarning:
            warnings.simplefilter("ignore", category)
        model.fit(store(draw.with_gaps(rng, traits, X[:n])), drawn.y[:n], **arguments)
        row |= _claims(model, is_active)
        new = {name: values[n:] for name, values in drawn.arguments.items()}
        ours, flat = divergence(outcome, model, X[n:], drawn.truth[n:], new.get("strata"))
        n_inside = 0
        if isinstance(model, SparseSIMPoisson):
            low, high = model.predict_interval(X[n:], 0.9, new["exposure"]).T
            n_inside = int(np.count_nonzero((low <= drawn.y[n:]) & (drawn.y[n:] <= high)))
    counts = {"n_new": draw.N_NEW_ROWS * (outcome in COUNTS), "n_new_inside": n_inside}
    return row | counts | {"divergence": ours, "flat_divergence": flat}


def _causes(
    rng: Generator, traits: dict[str, str], X: Floats, effects: Floats, is_active: Mask
) -> Causes:
    link = LINKS[traits["link"]]
    logs = np.array([draw.standardized(link(draw.index_of(X, own))) for own in effects])
    frailty = np.ones(len(X))
    if traits["noise"] == "clusters":
        shared = rng.lognormal(-(_FRAILTY_SD**2) / 2, _FRAILTY_SD, len(X))
        frailty = shared[np.arange(len(X)) // CLUSTER_SIZE]
    idle = draw.standardized(X[:, is_active.argmin()]) * ~is_active.all()
    return Causes((float(traits["strength"]) * logs).clip(-_MAX_LOG, _MAX_LOG), frailty, idle)


def _row_arguments(rng: Generator, traits: dict[str, str], n: int) -> dict[str, Floats | Ints]:
    if traits["noise"] == "clusters":
        return {"groups": np.arange(n) // CLUSTER_SIZE}
    return {"sample_weight": rng.lognormal(5, 1, n)} if traits["noise"] == "survey weights" else {}


def _claims(model: Estimator, is_active: Mask) -> Row:
    """Among many classes, a column that moves one moves the chances of all."""
    pvalues, inclusion = np.atleast_2d(model.pvalues_, model.inclusion_)
    selected, sets = [model.select(0.1)], model.credible_sets(0.95)
    if len(pvalues) > 1:
        selected, sets = list(selected[0]), [each for own in sets for each in own]
    idle, sure = pvalues[:, ~is_active], inclusion > SURE
    is_null = not is_active.any()
    return {
        "n_null": int(is_null),
        "n_null_alarms": int(is_null and model.signal_pvalue_ < 0.05),
        "n_idle": idle.size,
        "n_idle_under_5%": int(np.count_nonzero(idle < 0.05)),
        "n_idle_under_0.1%": int(np.count_nonzero(idle < 0.001)),
        "n_lists": len(selected),
        "idle_shares": float(sum(np.mean(~is_active[own]) for own in selected if len(own))),
        "n_sure": int(sure.sum()),
        "n_sure_active": int((sure & is_active).sum()),
        "n_sets": len(sets),
        "n_sets_active": sum(bool(is_active[members].any()) for members in sets),
    }


# Each claim's title, its count of all and of some, and the share that was asked for.
CLAIMS = (
    ("noise with signal_pvalue_ < 0.05", "n_null", "n_null_alarms", 0.05),
    ("idle columns with p < 0.05", "n_idle", "n_idle_under_5%", 0.05),
    ("idle columns with p < 0.001", "n_idle", "n_idle_under_0.1%", 0.001),
    ("idle share of the selected columns", "n_lists", "idle_shares", 0.1),
    ("active share of the columns over 0.9", "n_sure", "n_sure_active", SURE),
    ("credible sets that hold an active column", "n_sets", "n_sets_active", 0.95),
    ("new counts inside their interval", "n_new", "n_new_inside", 0.9),
    ("divergence, over a constant's", "flat_divergence", "divergence", 1.0),
)


def pooled(rows: list[Row], whole: str, part: str) -> float:
    total = sum(float(row[whole]) for row in rows)
    return sum(float(row[part]) for row in rows) / total if total else float("nan")
