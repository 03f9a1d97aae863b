"""A Stein moment that is built from batches, and merged across machines."""

from collections.abc import Hashable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ._data import as_data
from ._data.frames import column_names
from ._support.checks import as_response, check_count, check_number
from ._support.formats import FORMAT_VERSION, check_format
from ._support.parallel import threads
from ._support.types import DesignLike, Floats, Ints, Samples, Stops
from .descent import as_stops, hadamard_descent, spectral_descent
from .designs import as_design, bind
from .moments import moment_sums


class MomentAccumulator:
    """`vector_moment` or `matrix_moment` of all the rows seen so far.

    Rows are assigned to folds in turn, and only each fold's sum is kept. Data frames must all have
    the same columns, in the same order.

    Parameters
    ----------
    design : design or frozen scipy.stats law
        The law of a sample.
    tau : float, optional
        As in `vector_moment`, for vector samples.
    kappa : float, optional
        As in `matrix_moment`, for matrix samples.
    rtol : float, default=1e-5
        As in `matrix_moment`.
    n_folds : int, default=5

    Attributes
    ----------
    moment_ : array of the shape of a sample
    fold_moments_ : array with one moment for each fold
    fold_counts_ : array of shape (n_folds,)
    n_samples_ : int

    Examples
    --------
    >>> import fastsim
    >>> here = fastsim.MomentAccumulator(fastsim.Gaussian()).update([[1.0, 0.0]], [2.0])
    >>> there = fastsim.MomentAccumulator(fastsim.Gaussian()).update([[3.0, -8.0]], [1.0])
    >>> here.merge(there).moment_
    array([ 2.5, -4. ])
    """

    def __init__(
        self,
        design: DesignLike,
        *,
        tau: float | None = None,
        kappa: float | None = None,
        rtol: float = 1e-5,
        n_folds: int = 5,
    ) -> None:
        if tau is not None and kappa is not None:
            raise ValueError("Pass tau for vector samples or kappa for matrices, not both.")
        self.design = as_design(design)
        self.tau = None if tau is None else check_number("tau", tau)
        self.kappa = None if kappa is None else check_number("kappa", kappa)
        self.rtol = check_number("rtol", rtol, 0, 1, closed=True)
        self.n_folds = check_count("n_folds", n_folds)
        self.fold_counts_ = np.zeros(self.n_folds, np.int64)
        self._sums: Floats | None = None
        self._names: list[Hashable] | None = (
            None  # Of the columns, once a data frame has given any.
        )

    def update(self, X: Samples, y: ArrayLike) -> "MomentAccumulator":
        """Add a batch of samples, and return self. A batch that is refused changes nothing."""
        shape = X.shape if hasattr(X, "shape") else np.shape(X)
        if shape[:1] == (0,) == np.shape(y):
            return self
        matrices = self.kappa is not None or (self.tau is None and len(shape) == 3)
        data = as_data(X, 2 + matrices)
        n, names = data.shape[0], column_names(X)
        self._check_columns(data.sample_shape, names, "This batch")
        weights = np.arange(n) % self.n_folds == np.arange(self.n_folds)[:, None]
        score, y = bind(self.design, data.sample_shape), as_response(y, n)
        with threads():
            sums = moment_sums(data, score, y, weights, self.tau or self.kappa, self.rtol)
        return self._add(sums.reshape(-1, *data.sample_shape), weights.sum(axis=1), names)

    def merge(self, other: "MomentAccumulator") -> "MomentAccumulator":
        """Add the samples of another accumulator with the same settings, and return self."""
        if not isinstance(other, MomentAccumulator) or other is self:
            raise ValueError("merge takes another MomentAccumulator, built on other rows.")
        for name in ("design", "tau", "kappa", "rtol", "n_folds"):
            if (ours := getattr(self, name)) != (theirs := getattr(other, name)):
                raise ValueError(
                    f"The accumulators do not match: their {name} differs ({ours!r} and "
                    f"{theirs!r}). Build both with the same settings."
                )
        if other._sums is None:
            return self
        self._check_columns(other._sums.shape[1:], other._names, "The other accumulator")
        return self._add(other._sums, other.fold_counts_, other._names)

    def _check_columns(
        self, shape: tuple[int, ...], names: list[Hashable] | None, what: str
    ) -> None:
        if self._sums is not None and shape != self._sums.shape[1:]:
            raise ValueError(
                f"{what} has samples of shape {shape}, which does not match the "
                f"{self._sums.shape[1:]} seen so far. Use the same columns throughout."
            )
        for place, (ours, theirs) in enumerate(zip(self._names or (), names or ())):
            if ours != theirs:
                raise ValueError(
                    f"{what} has {theirs!r} as column {place}, where earlier rows had {ours!r}. "
                    "Use the same columns, in the same order."
                )

    def _add(self, sums: Floats, counts: Ints, names: list[Hashable] | None) -> "MomentAccumulator":
        """Add fold sums, rotated so that the new rows continue the cycle of folds."""
        sums = np.roll(sums, self.n_samples_, axis=0)
        counts = np.roll(counts, self.n_samples_, axis=0)
        self._names = self._names or names
        self._sums = sums + (0 if self._sums is None else self._sums)
        self.fold_counts_ = self.fold_counts_ + counts
        return self

    def _fold_sums(self) -> Floats:
        if self._sums is None:
            raise ValueError("The accumulator is empty. Call update(X, y) first.")
        return self._sums

    @property
    def n_samples_(self) -> int:
        return int(self.fold_counts_.sum())

    @property
    def moment_(self) -> Floats:
        return self._fold_sums().sum(axis=0) / self.n_samples_

    @property
    def fold_moments_(self) -> Floats:
        return (self._fold_sums().T / np.maximum(self.fold_counts_, 1)).T

    def choose_stop(self, n_steps: Stops, **settings: Any) -> int:
        """The number of steps with the least held-out moment loss, ‖β‖² - 2⟨β, Φ⟩.

        Parameters
        ----------
        n_steps : sequence of int
            The stops to choose from.
        **settings
            For `hadamard_descent`, or `spectral_descent` if the samples are matrices.

        Returns
        -------
        int

        Examples
        --------
        >>> import numpy as np, fastsim
        >>> X = np.random.default_rng(0).standard_normal((500, 2000))
        >>> stream = fastsim.MomentAccumulator(fastsim.Gaussian()).update(X, X[:, 0])
        >>> stream.choose_stop([10, 400, 10_000], init_scale=1e-5, step_size=0.05)
        400
        """
        sums, stops = self._fold_sums(), as_stops(n_steps)
        if np.count_nonzero(self.fold_counts_) < 2:
            raise ValueError("Choosing a stop needs rows in at least two folds. Add more rows.")
        descend = hadamard_descent if sums.ndim == 2 else spectral_descent
        total, losses = sums.sum(axis=0), np.zeros(len(stops))
        for held_out, count in zip(sums, self.fold_counts_):
            path = descend((total - held_out) / (self.n_samples_ - count), stops, **settings)
            path = path.reshape(len(stops), -1)
            losses += count * np.einsum("ij,ij->i", path, path) - 2 * path @ held_out.ravel()
        return int(stops[losses.argmin()])

    def __getstate__(self) -> dict[str, Any]:
        state = {**vars(self), "format_version": FORMAT_VERSION}
        state["sums"], state["names"] = state.pop("_sums"), state.pop("_names")
        return state

    def __setstate__(self, state: dict[str, Any]) -> None:
        state = dict(state)
        check_format(state.pop("format_version", None), "accumulator")
        self._sums, self._names = state.pop("sums"), state.pop("names", None)
        vars(self).update(state)
