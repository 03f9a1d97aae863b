"""What a fit returns, and the one place where its record becomes ``path_``."""

from typing import Any, NamedTuple

import numpy as np

from .._link.links import LinearLink
from .._start.records import Trace
from .._support.types import Array


class Report(NamedTuple):
    trace: Trace  # Of the run that leads.
    runs: list[Trace]
    candidates: dict[str, float]  # The held-out loss of each.
    chosen: str
    wild_rows: tuple[int, ...] = ()

    @classmethod
    def of_nothing(cls, method: str = "none", settings: Any = ()) -> "Report":
        """Of a fit with nothing to try. The method is "none" for a constant y."""
        trace = Trace(
            method,
            np.zeros(1),
            np.zeros(1),
            0,
            dict(settings),
            False,
            np.zeros((1, 0)),
            np.arange(0),
        )
        return cls(trace, [], {}, "mean")

    def as_path(self) -> dict[str, Any]:
        return _summarize(self.trace) | {
            "coefs": self.trace.coefs,
            "columns": self.trace.columns,
            "runs": [_summarize(run) | {"symmetric": run.symmetric} for run in self.runs],
            "candidates": self.candidates,
            "chosen": self.chosen,
            "n_wild_rows": len(self.wild_rows),
            "wild_rows": np.array(self.wild_rows, np.intp),
        }


def _summarize(trace: Trace) -> dict[str, Any]:
    path = {"checkpoints": trace.checkpoints, "losses": trace.losses, "stop": trace.stop}
    return {"method": trace.method} | path | trace.settings


class Evidence(NamedTuple):
    """What a model keeps, to say how sure it is."""

    rows: Array  # The held-out index and error, and a weight, of some or all rows.
    columns: Array  # See `column_evidence`. A fit of low rank has None.


class Model(NamedTuple):
    coef: Array  # Flat, and of unit norm or zero.
    link: Any
    report: Report
    symmetric: bool = False
    unconverged: tuple[str, ...] = ()  # Warnings about a solver,
    doubts: tuple[str, ...] = ()  # and about the data.
    evidence: Evidence | None = None
    support: Array = None  # If given, ``coef`` holds only the nonzeros, which are there.

    def on_all(self, p: int) -> Array:
        """``coef``, with its zeros written out."""
        if self.support is None:
            return self.coef
        coef = np.zeros(p)
        coef[self.support] = self.coef
        return coef

    def without(self, wild_rows: list[int]) -> "Model":
        return self._replace(report=self.report._replace(wild_rows=tuple(wild_rows)))

    @classmethod
    def of_mean(cls, mean: float, report: Report) -> "Model":
        """The model with no signal."""
        link = LinearLink(intercept=0.0, slope=0.0, center=mean)
        report = report._replace(candidates={}, chosen="mean")
        return cls(np.zeros(0), link, report, support=np.arange(0))
