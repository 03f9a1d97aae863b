"""The paper's seven experiments and three more: their grids, at full size and quick."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path

from .._support.extras import require
from .._support.files import PathLike
from . import beyond, figures, image, ordinary, trials
from .folder import Row
from .grid import expand
from .runner import run_study


@dataclass(frozen=True)
class Study:
    summary: str
    trial: Callable[..., Row | list[Row]]
    draw: Callable[[list[Row]], figures.Drawing]
    grid: list[Row]
    n_trials: int
    quick_grid: list[Row]
    quick_trials: int = 2


def _cross(pairs: list[tuple[str, str]], **lists: Sequence[float]) -> list[Row]:
    return [{"link": link, "law": law, **rest} for link, law in pairs for rest in expand(lists)]


_LAWS = ["Gaussian", "Gaussian", "t(5)", "Gamma(8, 0.1)"]
_VECTOR = list(zip(["f1", "f2", "f3", "f4"], _LAWS))
_MATRIX = list(zip(["f5", "f6", "f7", "f8"], _LAWS))
_SUPPORT = [("f2", "Gaussian"), ("f2", "t(5)")]
_TWO_LINKS = expand({"link": ["identity", "sin"]})

STUDIES = {
    "trajectories": Study(
        "the error and the entries along the descent",
        trials.trajectories,
        figures.trajectories,
        _TWO_LINKS,
        100,
        _TWO_LINKS,
    ),
    "sparse-rates": Study(
        "error against sqrt(s log p / n)",
        trials.sparse_rates,
        partial(figures.rates, size="sparsity", rate="√(s log p / n)"),
        _cross(_VECTOR, sparsity=[8, 10, 12], rate=[0.15, 0.2, 0.25, 0.3, 0.35]),
        100,
        _cross(_VECTOR, sparsity=[8, 12], rate=[0.15, 0.25, 0.35]),
    ),
    "low-rank-rates": Study(
        "error against sqrt(r d log d / n)",
        trials.low_rank_rates,
        partial(figures.rates, size="rank", rate="√(r d log d / n)"),
        _cross(_MATRIX, rank=[1, 3, 5], rate=[0.25, 0.3, 0.35, 0.4, 0.45]),
        100,
        _cross(_MATRIX, rank=[1, 3], rate=[0.25, 0.35, 0.45]),
    ),
    "versus-penalties": Study(
        "error beside Lasso and SCAD, as p grows",
        trials.versus_penalties,
        partial(figures.comparison, x="rate", x_label="√(s log p / n)", measures=("error",)),
        _cross(_VECTOR[::2], rate=[0.25, 0.28, 0.31, 0.34, 0.37, 0.4]),
        50,
        _cross(_VECTOR[::2], rate=[0.25, 0.3, 0.35]),
    ),
    "support-recovery": Study(
        "false discoveries and true positives beside Lasso and SCAD",
        trials.support_recovery,
        partial(
            figures.comparison,
            x="ratio",
            x_label="n / (s log p)",
            measures=("false_discovery_rate", "true_positive_rate"),
        ),
        _cross(_SUPPORT, ratio=[2.5, 7, 11.5, 16, 20.5, 25]),
        100,
        _cross(_SUPPORT, ratio=[2.5, 7]),
    ),
    "prediction-risk": Study(
        "the kernel regression's squared error against n",
        trials.prediction_risk,
        figures.prediction_risk,
        expand({"link": ["f1", "f2"], "n": [500, 1000, 2000, 4000, 8000, 16_000]}),
        100,
        expand({"link": ["f1", "f2"], "n": [500, 2000, 8000]}),
    ),
    "one-bit-image": Study(
        "a picture of stars, recovered from signs",
        image.one_bit_image,
        figures.one_bit_image,
        expand({"block": range(image.N_BLOCKS)}),
        1,
        expand({"block": range(8)}),
        1,
    ),
    "calibration": Study(
        "coverage, test size, false discoveries and credible sets against n",
        beyond.calibration,
        figures.calibration,
        expand({"columns": list(beyond.COLUMNS), "r2": [0.8, 0.2], "n": [250, 500, 1000, 2000]}),
        100,
        expand({"columns": ["independent", "genotypes"], "r2": [0.8, 0.2], "n": [250, 1000]}),
    ),
    "phase-retrieval": Study(
        "the share of directions recovered under an even link, against n",
        beyond.phase_retrieval,
        figures.phase_retrieval,
        expand({"link": list(beyond.EVEN_LINKS), "n": [200, 300, 400, 500, 600, 800, 1000]}),
        100,
        expand({"link": ["square", "bump"], "n": [200, 500, 1000]}),
    ),
    "ordinary-data": Study(
        "the error beside LassoCV's, on random studies of ordinary data",
        ordinary.ordinary_data,
        figures.ordinary_data,
        expand({"number": range(2000)}),
        1,
        expand({"number": range(30)}),
        1,
    ),
    "other-outcomes": Study(
        "claims and predictions, on random studies of counts, survival times and classes",
        ordinary.other_outcomes,
        figures.other_outcomes,
        expand({"outcome": list(ordinary.OUTCOMES)}),
        300,
        expand({"outcome": list(ordinary.OUTCOMES)}),
    ),
}


def reproduce(
    name: str, out: PathLike, quick: bool, n_trials: int | None, seed: int, n_jobs: int | None
) -> str:
    """Run a study, draw its picture, and return a summary."""
    study = STUDIES[name]
    require("matplotlib.figure", "studies")  # Now, and not after the trials.
    if study.trial is image.one_bit_image:
        image.star_blocks()
    if n_trials is None:
        n_trials = study.quick_trials if quick else study.n_trials
    grid = study.quick_grid if quick else study.grid
    rows = run_study(
        study.trial,
        grid,
        out,
        n_trials=n_trials,
        seed=seed,
        n_jobs=n_jobs,
        name=name,
        retry_failed=True,
    )
    if not (finished := [row for row in rows if not row["failure"]]):
        raise RuntimeError(f"Every trial raised. The first: {rows[0]['failure']}")
    figure, lines = study.draw(finished)
    figure.savefig(Path(out, f"{name}.png"), dpi=110)
    return "\n".join([*lines, f"Wrote {name}.csv and {name}.png in {out}"])
