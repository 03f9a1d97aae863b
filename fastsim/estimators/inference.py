"""Inference for a sparse fit: p-values, inclusion probabilities and intervals."""

import math
import warnings
from collections.abc import Callable
from functools import wraps
from typing import Any, Concatenate, ParamSpec, TypeVar, cast

import numpy as np
from sklearn.exceptions import ConvergenceWarning
from sklearn.utils.validation import check_is_fitted

from .._claims import intervals
from .._claims.stats import (
    Claims,
    ColumnStats,
    MeanSlope,
    Members,
    Ranked,
    RowStats,
    Stored,
)
from .._link.links import mean_slope, on_scale_of_effects
from .._support.checks import check_choice, check_number, name_some
from .._support.ranking import nonzeros
from .._support.types import Floats, Ints, Labels
from ..exceptions import DataWarning
from .summary import Summary

_FEW_DFS = 5.0  # With fewer, one column of a hundred needs a t of over eight to stand out.
_MAX_GAP = 0.25  # The largest accepted gap between two chains' probabilities for a column.


P = ParamSpec("P")
Claim = TypeVar("Claim")
Method = Callable[Concatenate["ColumnInference", P], Claim]


def _for_each_class(
    join: Callable[[list[Any]], object],
) -> Callable[[Method[P, Claim]], Method[P, Claim]]:
    """With more than two classes, call the method on each class's model and join the results."""

    def decorate(method: Method[P, Claim]) -> Method[P, Claim]:
        @wraps(method)
        def claim(self: "ColumnInference", /, *arguments: P.args, **options: P.kwargs) -> Claim:
            if (parts := vars(self).get("_by_class")) is None:
                return method(self, *arguments, **options)
            return cast(Claim, join([method(part, *arguments, **options) for part in parts]))

        return claim

    return decorate


class ColumnInference:
    """Inference on the columns, computed on demand from a few stored statistics for each.

    With more than two classes, each array has a row for each class, and each list an entry.
    """

    _direction: Floats
    _part_labels: Labels
    support_: Ints
    _evidence: Stored
    _evidence_of: Callable[[str], Floats]
    _find_probabilities: Callable[[], None]

    def _sample(self) -> None:
        """Run the sampler if needed, and warn if its chains have not mixed."""
        self._find_probabilities()
        if (gap := vars(self).get("_evidence", {}).get("gap")) is not None:
            warn_if_unmixed(gap.item(), 5)

    def _claims(self) -> Claims:
        """The stored inference results. A model of format 2 has only the column statistics."""
        columns = ColumnStats(*self._evidence_of("columns"))
        _warn_of_missing_claims(columns)
        members, slope = self._evidence.get("members"), self._evidence.get("slope")
        if members is None or slope is None:
            return Claims(columns, Members.of_single_columns(columns), MeanSlope(math.nan, 0.0))
        return Claims(columns, Members(*members), MeanSlope(*slope))

    def _is_compact_mean(self) -> bool:
        """Whether it is a compact `fit_many` model with no signal, and so stores no inference."""
        is_compact = "_sparse_coef" in vars(self) and "columns" not in self._evidence
        return is_compact and not len(self.support_)

    @property
    @_for_each_class(np.array)
    def inclusion_(self) -> Floats:
        """The probability that each column has an effect, beyond any that all columns share."""
        self._sample()
        return ColumnStats(*self._evidence_of("columns")).inclusion.copy()

    @property
    @_for_each_class(np.array)
    def pvalues_(self) -> Floats:
        """Two-sided p-values for "this column adds nothing", not adjusted for multiplicity."""
        return intervals.p_values(self._claims().columns)

    @property
    @_for_each_class(np.array)
    def effects_(self) -> Floats:
        """The mean change in y, log odds, log rate or log hazard, for one unit of each column."""
        check_is_fitted(self)
        stored = vars(self).get("_evidence", {}).get("slope")
        slope = math.nan if stored is None else MeanSlope(*stored).per_coef
        if math.isnan(slope):
            rows = RowStats(*self._evidence_of("rows"))
            link = on_scale_of_effects(vars(self)["link_"])
            slope = mean_slope(link, rows.index_values, rows.weights)
        return slope * self._direction + 0.0

    @_for_each_class(np.array)
    def conf_int(self, level: float = 0.95) -> Floats:
        """An interval for each entry of the true direction, on the scale of ``coef_``.

        It excludes zero exactly when the column's p-value is under 1 - ``level``. It need not be
        centred on ``coef_``, which is shrunk. An interval of [-1, 1] is uninformative. With
        ``link="linear"`` it is the interval of the slope.

        Parameters
        ----------
        level : float, default=0.95

        Returns
        -------
        array of shape (p, 2)

        Examples
        --------
        >>> import fastsim
        >>> X, y, beta = fastsim.studies.simulate_sparse(400, 50, 2, random_state=0)
        >>> low, high = fastsim.SparseSIM().fit(X, y).conf_int(0.999).T
        >>> bool(((low <= beta) & (beta <= high)).all())
        True
        """
        level = check_number("level", level, 0, 1)
        self._find_probabilities()
        return self._coef_intervals(self._claims(), level)

    def _coef_intervals(self, claims: Claims, level: float) -> Floats:
        if vars(self).get("_is_linear"):
            return intervals.effect_intervals(claims, level)
        return intervals.direction_intervals(claims, level)

    @_for_each_class(list)
    def select(self, fdr: float = 0.1) -> Ints:
        """Select columns so that the expected share of null ones is at most ``fdr``.

        Parameters
        ----------
        fdr : float, default=0.1

        Returns
        -------
        array of int
            Their positions, in increasing order. It is empty if the fit found no signal.

        Examples
        --------
        >>> import numpy as np, fastsim
        >>> X = np.random.default_rng(0).standard_normal((200, 500))
        >>> fastsim.SparseSIM().fit(X[:, 1:], X[:, :3].sum(axis=1)).select(fdr=0.1)
        array([0, 1])
        """
        rate = check_number("fdr", fdr, 0, 1)
        if self._is_compact_mean():
            return np.arange(0)
        self._sample()
        if "ranked" in vars(self).get("_evidence", {}):
            return intervals.select(Ranked(*self._evidence_of("ranked")), rate)
        columns = ColumnStats(*self._evidence_of("columns"))
        if not len(self.support_):
            return np.arange(0)
        return intervals.select(intervals.rank_columns(columns), rate)

    @_for_each_class(list)
    def credible_sets(self, level: float = 0.95) -> list[Ints]:
        """Sets of correlated columns, each containing a true effect with probability ``level``.

        They find the effects that `select` cannot report, since any of several columns may be the
        one. All the columns of a set are correlated by at least a half.

        Parameters
        ----------
        level : float, default=0.95

        Returns
        -------
        list of arrays of int
            Their positions, in increasing order. It is empty if the fit found no signal.

        Examples
        --------
        >>> import numpy as np, fastsim
        >>> X = np.random.default_rng(0).standard_normal((200, 500))
        >>> X[:, 4] = X[:, 3]
        >>> fastsim.SparseSIM().fit(X[:, 1:], X[:, [0, 3, 9]].sum(axis=1)).credible_sets()
        [array([2, 3]), array([8])]
        """
        level = check_number("level", level, 0, 1)
        if self._is_compact_mean():
            return []
        self._sample()
        members = Members(*self._evidence_of("members"))
        return intervals.credible_sets(members, level) if len(self.support_) else []

    def summary(self, level: float = 0.95, *, per: str = "unit") -> Summary:
        """The effects with their intervals, tests, probabilities and sets, the strongest first.

        Parameters
        ----------
        level : float, default=0.95
            The level of the intervals and the credible sets.
        per : "unit" or "sd", default="unit"
            Whether an effect is that of one unit of its column, or of one standard deviation.

        Returns
        -------
        table
            It prints its first rows. ``table["pvalue"]`` is a field, and ``table.to_frame()`` is
            all of it as a pandas frame. With more than two classes it has the field ``class``.

        Examples
        --------
        >>> import numpy as np, fastsim
        >>> X = np.random.default_rng(0).standard_normal((200, 500))
        >>> table = fastsim.SparseSIM().fit(X[:, 1:], X[:, 0] + 2 * X[:, 8]).summary()
        >>> table["column"][:1], table["effect"][:1].round()
        (array([7]), array([2.]))
        """
        level = check_number("level", level, 0, 1)
        check_choice("per", per, ("unit", "sd"))
        if parts := vars(self).get("_by_class"):
            tables = [part._fields(level, per) for part in parts]
            fields = {name: np.concatenate([each[name] for each in tables]) for name in tables[0]}
            kind = "output" if "_outputs" in vars(self) else "class"
            fields[kind] = self._part_labels.repeat(len(tables[0]["z"]))
        else:
            fields = self._fields(level, per)
        order = np.lexsort((-np.abs(fields["z"]), -fields["inclusion"].round(3)))
        return Summary({name: values[order] for name, values in fields.items()}, level, per)

    def _fields(self, level: float, per: str) -> dict[str, Labels]:
        self._find_probabilities()
        claims = self._claims()
        columns, p = claims.columns, len(self._direction)
        if per == "sd":
            self._evidence_of("slope")  # An earlier format has no standard deviations either.
        units = np.where(columns.sds > 0, columns.sds, 1) if per == "sd" else np.ones(p)
        sets = np.full(p, -1)
        if "members" in self._evidence:
            for number, members in enumerate(self.credible_sets(level)):
                sets[members] = number
        low, high = self._coef_intervals(claims, level).T
        effect_low, effect_high = units * intervals.effect_intervals(claims, level).T
        z = intervals.z_scores(columns)
        return {
            "column": getattr(self, "feature_names_in_", np.arange(p)),
            "coef": self._direction,
            "low": low,
            "high": high,
            "pvalue": intervals.p_values(columns),
            "inclusion": columns.inclusion,
            "effect": units * self.effects_,
            "effect_low": effect_low,
            "effect_high": effect_high,
            "z": -z if claims.slope.value < 0 else z,
            "set": sets,
        } | self._places()

    def _places(self) -> dict[str, Labels]:
        """Each variant's chromosome, position and allele. Effects are per copy of that allele."""
        if (known := vars(self).get("_variants_in_")) is None:
            return {}
        places = {"chromosome": known["chromosomes"], "position": known["positions"]}
        return places | {"allele": known["counted"]}


def warn_if_unmixed(gap: float, stacklevel: int) -> None:
    if gap > _MAX_GAP:
        message = (
            f"The sampler has not mixed: its two chains differ by {gap:.2f} in a column's "
            "probability. Several sets of columns explain y alike, so the probabilities and "
            "credible sets are rough. Fit fewer near copies, or more rows."
        )
        warnings.warn(message, ConvergenceWarning, stacklevel=stacklevel)


def _warn_of_missing_claims(columns: ColumnStats) -> None:
    untested = nonzeros(np.isinf(columns.errors) & (columns.sds > 0))
    if len(untested):
        message = (
            f"Cannot test {len(untested)} of the columns ({name_some(untested)}): each is a mix of "
            "others, or rests on one row or one group. They get p = 1 and intervals that say "
            "nothing. credible_sets reports copies together."
        )
        warnings.warn(message, DataWarning, stacklevel=5)
    dfs = columns.dfs[np.isfinite(columns.dfs)]
    if len(dfs) > len(untested) and dfs.max() < _FEW_DFS:
        message = (
            f"The tests have under {_FEW_DFS:g} degrees of freedom, so they can show little. They "
            "need more rows, or more groups. A few sites serve better as columns in always_keep."
        )
        warnings.warn(message, DataWarning, stacklevel=5)
