"""What a fit returns, and the one place where its record becomes ``path_``."""

from typing import NamedTuple

import numpy as np

from .._claims.stats import Claims, RowStats, Stored
from .._link.links import LinearLink
from .._support.trace import Trace
from .._support.types import Floats, Ints
from .likelihoods.base import FittedLink


class Report(NamedTuple):
    trace: Trace  # The trace of the chosen run.
    runs: list[Trace]
    candidates: dict[str, float]  # The held-out loss of each.
    chosen: str
    outliers: tuple[int, ...] = ()  # The rows that were left out.

    @classmethod
    def of_nothing(
        cls, method: str = "none", settings: dict[str, object] | None = None
    ) -> "Report":
        """The report of a fit that made no run. The method is "none" for a constant y."""
        trace = Trace(
            method=method,
            checkpoints=np.zeros(1),
            losses=np.full(1, float(method != "none")),
            stop=0,
            settings=settings or {},
            coefs=np.zeros((1, 0)),
            columns=np.arange(0),
        )
        return cls(trace, [], {}, "mean")

    def as_path(self) -> dict[str, object]:
        return _summarize(self.trace) | {
            "coefs": self.trace.coefs,
            "columns": self.trace.columns,
            "runs": [_summarize(run) | {"symmetric": run.symmetric} for run in self.runs],
            "candidates": self.candidates,
            "chosen": self.chosen,
            "n_wild_rows": len(self.outliers),
            "wild_rows": np.array(self.outliers, np.intp),
        }


def _summarize(trace: Trace) -> dict[str, object]:
    return {
        "method": trace.method,
        "checkpoints": trace.checkpoints,
        "losses": trace.losses,
        "stop": trace.stop,
        **trace.settings,
    }


class InferenceStats(NamedTuple):
    """The statistics that a model keeps for p-values, probabilities and intervals."""

    rows: RowStats
    claims: Claims | None  # A fit of low rank has none.
    outcomes: Floats | None = None  # Of those rows, if their errors are not enough.

    def packed(self) -> Stored:
        """The statistics as a dictionary of arrays, for storage."""
        stored: Stored = {"rows": np.array(self.rows)}
        if self.outcomes is not None:
            stored["outcomes"] = np.array(self.outcomes)
        return stored if self.claims is None else stored | self.claims.packed()


class HeldOutIndex(NamedTuple):
    rows: Ints  # Their numbers in the user's X.
    values: Floats


class Model(NamedTuple):
    coef: Floats  # Flat, and of unit norm or zero.
    link: FittedLink
    report: Report
    symmetric: bool = False
    unconverged: tuple[str, ...] = ()  # Warnings about a solver,
    diagnostics: tuple[str, ...] = ()  # and about the data.
    stats: InferenceStats | None = None
    support: Ints | None = None  # If given, ``coef`` holds only the nonzeros, which are there.
    signal_pvalue: float | None = None
    held_out_r2: float | None = None  # Corrected for the estimated optimism of selection.
    held_out: HeldOutIndex | None = None  # If the default fit has found a signal.
    components: Floats | None = None  # For a matrix with a background: ``coef`` without it.
    by_class: tuple["Model", ...] = ()  # Each against the rest, if there are more than two.

    def on_all(self, p: int) -> Floats:
        """``coef``, with its zeros written out."""
        if self.support is None:
            return self.coef
        coef = np.zeros(p)
        coef[self.support] = self.coef
        return coef

    def having_tried(self, name: str, reason: str) -> "Model":
        trace = self.report.trace
        strategies = trace.settings.get("strategies")
        if not isinstance(strategies, dict):
            return self
        trace = trace._replace(
            settings=trace.settings | {"strategies": strategies | {name: reason}}
        )
        return self._replace(report=self.report._replace(trace=trace))

    def without(self, outliers: list[int]) -> "Model":
        return self._replace(report=self.report._replace(outliers=tuple(outliers)))

    @classmethod
    def of_mean(cls, mean: float, report: Report) -> "Model":
        """The model with no signal."""
        link = LinearLink(intercept=0.0, slope=0.0, center=mean)
        report = report._replace(candidates={}, chosen="mean")
        return cls(np.zeros(0), link, report, support=np.arange(0))
