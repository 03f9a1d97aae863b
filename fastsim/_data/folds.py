"""Splits of the rows for validation, as weights."""

import numbers
from collections.abc import Iterable, Sized
from contextlib import suppress
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike, NDArray
from sklearn.model_selection import (
    GroupKFold,
    GroupShuffleSplit,
    LeaveOneGroupOut,
    LeavePGroupsOut,
    StratifiedGroupKFold,
    check_cv,
)
from sklearn.utils import check_random_state

from .._support.checks import as_groups, check_count, missing_labels
from .._support.lazy import lazy
from .._support.limits import check_memory
from .._support.ranking import nonzeros
from .._support.types import Floats, Ints, Mask, Seed, Splits

_ROUNDING = 1e-12  # Of a weight.
_LEAST_SKEW = 1e-4  # The sign of a smaller one could be rounding's.
_HELD_EACH = 9  # Rows of weights for each split, at the peak of making them.
_LEAST_ROWS = 4  # Two folds then each leave two rows to fit.
# These go by a row's label and not by its position, so they can be shown only some of the rows.
_BY_LABEL = GroupKFold, GroupShuffleSplit, LeaveOneGroupOut, LeavePGroupsOut, StratifiedGroupKFold


class TooFewError(ValueError):
    """The rows with any weight, or their groups, are too few to hold some out."""


@dataclass(frozen=True)
class Folds:
    """K splits, and then the refit on every row, which solvers treat as one more fold."""

    train: Floats  # (K + 1, n) weights; each row sums to one.
    test: Floats  # (K, n) weights; together they sum to one.
    was_dealt: bool = False  # Whether made by `dealt`. The test sets then partition the rows.

    @property
    def weights(self) -> Floats:
        return self.train[-1]

    @lazy
    def n_effective(self) -> float:
        """The number of equally weighted rows that would give a mean as precise."""
        return float(1 / (self.weights @ self.weights))

    @lazy
    def _is_partition(self) -> bool:
        gaps = np.abs(self._from_tests @ self.test - self.train)
        return bool(
            ((self.test > 0).sum(axis=0) == 1).all() and (gaps <= _ROUNDING * self.train).all()
        )

    @lazy
    def _from_tests(self) -> Floats:
        count = len(self.test)
        others = (1 - np.eye(count + 1, count)) * np.ones(count)
        totals = others @ self.test.sum(axis=1)
        return others / np.where(totals > 0, totals, 1)[:, None]

    def parts(self, with_tests: bool = False) -> tuple[Floats, Floats]:
        """Few rows of weights to sum under, and the matrix that turns those into training sums.

        If the test sets partition the rows, they are the parts, and each row is summed once.
        ``with_tests`` makes them the first K parts in any case.
        """
        if self.was_dealt or self._is_partition:
            return self.test, self._from_tests
        parts = np.vstack([self.test, self.train]) if with_tests else self.train
        return parts, np.eye(len(parts))[-len(self.train) :]

    @lazy
    def held_out(self) -> tuple[Ints, ...]:
        """The fold and the row of every held-out prediction."""
        return np.divmod(nonzeros(self.test.ravel()), self.test.shape[1])

    def centred(self, indexes: Floats) -> tuple[Floats, Floats]:
        """Each split's index less its mean on the training rows, and its variance there."""
        train = self.train[:-1]
        centred = indexes - np.einsum("kn,kn->k", train, indexes)[:, None]
        return centred, np.einsum("kn,kn,kn->k", train, centred, centred)

    def under(self, weights: Floats) -> "Folds":
        """The same splits under other weights, of the rows that have any."""
        kept = weights > 0
        factors = weights[kept] / self.weights[kept]
        train, test = (rows.compress(kept, axis=1) * factors for rows in (self.train, self.test))
        return self._of_splits(train[:-1], test, train[-1])

    def leave_any(self, kept: Mask) -> bool:
        """Whether any split is still usable on the ``kept`` rows."""
        return bool(_usable(self.train[:-1, kept], self.test[:, kept]).any())

    @classmethod
    def dealt(cls, count: int, random_state: Seed, y: Floats, weights: Floats) -> "Folds":
        """Make ``count`` random folds. The weights must be positive."""
        _check_room(count, len(y))
        held = _deal(y, count, random_state) == np.arange(count)[:, None]
        folds = cls._of_splits(weights * ~held, weights * held, weights)
        return cls(folds.train, folds.test, len(folds.test) == count)

    @classmethod
    def split(
        cls, splitter: Splits, y: Floats, weights: Floats, groups: ArrayLike | None
    ) -> "Folds":
        """A user's splits."""
        n, pairs = len(y), []
        _check_room(_foretold(splitter, y, groups), n)
        for train, test in _pairs(splitter, y, weights, groups):
            pairs.append((weights * _counts(train, n), weights * _counts(test, n)))
            _check_room(len(pairs), n)
        train, test = np.reshape(pairs, (-1, 2, n)).transpose(1, 0, 2)
        return cls._of_splits(train, test, weights)

    @classmethod
    def _of_splits(cls, train: Floats, test: Floats, weights: Floats) -> "Folds":
        if not (usable := _usable(train, test)).any():
            raise TooFewError(
                "cv has no split with two training rows and a test row of non-zero weight. "
                "If it is a generator, it is used up: pass list(cv)."
            )
        train, test = np.vstack([train[usable], weights]), test[usable]
        return cls(train / train.sum(axis=1, keepdims=True), test / test.sum())


def _usable(train: Floats, test: Floats) -> Mask:
    """A split needs two rows to fit, and one to test."""
    return (np.count_nonzero(train, axis=1) > 1) & test.any(axis=1)


def is_a_count(cv: Splits) -> bool:
    """Whether it is neither a splitter nor a list of splits."""
    return cv is None or isinstance(cv, numbers.Number)


def count_folds(
    cv: Splits, weights: Floats, groups: Ints | None, copies: Floats | None
) -> int | None:
    """The number of folds that ``cv`` asks for, or None if it is a splitter or a list of splits.

    It is at most the number of groups that have any weight.
    """
    kept = weights > 0
    if not is_a_count(cv):
        if groups is not None and isinstance(cv, _BY_LABEL):
            _count_groups(groups[kept])
        return None
    count = 5 if cv is None else check_count("cv", cv, 2)
    if groups is not None:
        count = min(count, _count_groups(groups[kept]))
    n_rows = np.count_nonzero(kept) if copies is None else copies[kept].sum()
    if n_rows < (needed := max(count, _LEAST_ROWS)):
        raise TooFewError(
            f"Too few rows for cv={count} folds: n_samples={n_rows:.0f} with non-zero "
            f"weight, and a fit needs {needed}. Pass more rows, or a smaller cv."
        )
    return count


def _count_groups(groups: Ints) -> int:
    if (count := int(np.count_nonzero(np.bincount(groups)))) < 2:
        raise TooFewError(
            "All the rows with any weight are in one group, so no group can be held out. Pass "
            "groups with two labels or more, or leave groups out if the rows are independent."
        )
    return count


def _foretold(splitter: Splits, y: Floats, groups: ArrayLike | None) -> int:
    """How many splits there will be, or zero if only making them would tell."""
    if isinstance(splitter, Sized):
        return len(splitter)
    with suppress(Exception):  # Any real fault shows again when it splits.
        return int(getattr(splitter, "get_n_splits")(np.empty((len(y), 0)), y, groups))  # noqa: B009
    return 0


def _pairs(
    splitter: Splits, y: Floats, weights: Floats, groups: ArrayLike | None
) -> Iterable[tuple[ArrayLike, ArrayLike]]:
    """Training and test rows. Where it can, a splitter of groups sees only rows with weight."""
    n, cv = len(y), check_cv(splitter)
    if groups is not None and type(cv) in _BY_LABEL:
        groups, rows = _ranks(groups, n), nonzeros(weights)
        if len(rows) < n:
            with suppress(ValueError):  # It asks for more groups than have weight.
                pairs = cv.split(np.empty((len(rows), 0)), y[rows], groups[rows])
                return [(rows[train], rows[test]) for train, test in pairs]
    return cv.split(np.empty((n, 0)), y, groups)


def _ranks(groups: ArrayLike, n: int) -> Ints:
    """Numbers in the labels' order, so that the folds do not depend on the order of the rows."""
    codes = as_groups(groups, n)
    _, firsts = np.unique(codes, return_index=True)
    labels = np.asarray(groups, object).ravel()[firsts]
    known = nonzeros(~missing_labels(labels))
    ranks = len(labels) + np.arange(len(labels))
    with suppress(TypeError):  # Labels of mixed types have no order.
        ranks[known[labels[known].argsort()]] = np.arange(len(known))
    return ranks[codes]


def _check_room(count: int, n: int) -> None:
    check_memory(_HELD_EACH * count * n, f"Splitting {n:,} rows so often", "Use fewer folds.")


def _counts(rows: ArrayLike, n: int) -> Ints | Mask:
    """How often a split names each row."""
    rows = np.asarray(rows)
    if rows.dtype == bool and rows.shape == (n,):
        return rows
    if rows.size and not (
        rows.ndim == 1 and rows.dtype.kind in "iu" and -n <= rows.min() <= rows.max() < n
    ):
        raise ValueError(f"Each split in cv must be two lists of row numbers below {n}.")
    return np.bincount(rows.astype(np.intp) % n, minlength=n)


def _hands(n: int, count: int, random_state: Seed) -> NDArray[np.integer]:
    """Fold labels for n sorted rows: a new permutation for each ``count`` rows."""
    rounds = check_random_state(random_state).random_sample((-(-n // count), count))
    return rounds.argsort(axis=1).ravel()[:n].astype(np.min_scalar_type(count))


_seeded_hands = lru_cache(maxsize=1)(_hands)  # Seeding is the slowest part of making folds.


def _deal(y: Floats, count: int, random_state: Seed) -> Ints:
    """Deal the rows into folds in order of y, so that their own order does not matter.

    Each fold then also spans the range of y, and gets its share of a rare class.
    """
    z = y - y[0]
    z /= np.abs(z).max() or 1
    z -= z.mean()
    skew, variance = z @ (z * z) / len(z), z @ z / len(z)
    # Deal from the end that -y would also start at.
    sign = np.sign(skew if abs(skew) > _LEAST_SKEW * variance**1.5 else z[0]) or 1
    hands = _seeded_hands if isinstance(random_state, numbers.Integral) else _hands
    labels = np.empty(len(y), np.intp)
    labels[np.argsort(sign * y, kind="stable")] = hands(len(y), count, random_state)
    return labels
