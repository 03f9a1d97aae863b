"""How sure a sparse fit is of each column."""

from collections.abc import Callable

import numpy as np

from .._engine.inference import uncertainty
from .._engine.inference.stats import ColumnStats
from .._support.checks import check_number
from .._support.types import Floats, Ints
from .summary import Summary


class ColumnInference:
    """Everything here is computed on demand, from four numbers that a fit keeps for each column."""

    coef_: Floats
    _evidence_of: Callable[[str], Floats]

    def _column_stats(self) -> ColumnStats:
        return ColumnStats.unpack(self._evidence_of("columns"))

    @property
    def inclusion_(self) -> Floats:
        """The probability that each column is active."""
        return self._column_stats().inclusion.copy()

    @property
    def pvalues_(self) -> Floats:
        """Two-sided, for "this column has no effect", with no correction for their number."""
        return uncertainty.p_values(self._column_stats())

    def conf_int(self, level: float = 0.95) -> Floats:
        """An interval for each entry of the true direction, on the scale of ``coef_``.

        It is centred on a debiased estimate, so it need not be centred on ``coef_``, which is
        shrunk. An interval of [-1, 1] claims nothing.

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
        columns = self._column_stats()
        if not self.coef_.any():
            columns = ColumnStats.zeros(len(self.coef_))
        return uncertainty.intervals(columns, level)

    def select(self, fdr: float = 0.1) -> Ints:
        """The columns to report, of which a share of at most ``fdr`` is expected to be idle.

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
        return uncertainty.select(self.inclusion_ * self.coef_.any(), rate)

    def summary(self, level: float = 0.95) -> Summary:
        """The effects with their intervals, p-values and probabilities, the strongest first.

        Parameters
        ----------
        level : float, default=0.95
            Of the intervals.

        Returns
        -------
        table
            It prints its first rows. ``table["pvalue"]`` is a field, and ``table.to_frame()`` is
            all of it as a pandas frame.

        Examples
        --------
        >>> import numpy as np, fastsim
        >>> X = np.random.default_rng(0).standard_normal((200, 500))
        >>> fastsim.SparseSIM().fit(X[:, 1:], X[:, 0] + 2 * X[:, 8]).summary()["column"][:1]
        array([7])
        """
        low, high = self.conf_int(level).T
        inclusion = self.inclusion_
        order = np.lexsort((-np.abs(self._column_stats().z), -inclusion.round(3)))
        names = getattr(self, "feature_names_in_", np.arange(len(low)))
        fields = {"column": names, "coef": self.coef_, "low": low, "high": high}
        fields |= {"pvalue": self.pvalues_, "inclusion": inclusion}
        return Summary({name: values[order] for name, values in fields.items()}, level)
