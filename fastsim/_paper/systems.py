"""Each fold's least-squares problem, reduced to the smaller of its two Gram matrices."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import linalg

from .._support.limits import check_memory
from .._support.types import Floats, Ints
from .flow import Track
from .problem import FoldedProblem

_RANK_TOLERANCE = 1e-12  # A column with less than this share of its own variance is a copy.
_BREAKDOWN = 1e-8  # A Krylov vector with a smaller share of its length left is only rounding.

_N_MATRICES = 7  # For each fold, at the peak, as tests/support/test_limits.py measures it.


def _grams(block: Floats, parts: Floats, y: Floats) -> Floats:
    """The Gram matrix of [Z, y, 1] under each row of weights."""
    size = block.shape[1] + 2
    grams = np.empty((len(parts), size, size))
    for gram, weights in zip(grams, parts):
        some = np.flatnonzero(weights)
        table = np.empty((size, len(some)), order="F" if block.flags.c_contiguous else "C")
        table[:-2] = block[some].T if block.flags.c_contiguous else block.T.take(some, axis=1)
        table[-2], table[-1] = y[some], 1
        table *= np.sqrt(weights[some])
        np.matmul(table, table.T, out=gram)
    return grams


class ColumnSystem:
    """The problem on a set of columns. A Cholesky factor stands in for its rows."""

    gram = np.zeros((0, 0))

    def __init__(self, train: Floats, test: Floats | None = None) -> None:
        self.means, self.test, m = train[-1, :-1].copy(), test, len(train) - 2
        centred = train[:-1, :-1] - np.outer(self.means, self.means)
        factor, order, rank, _ = linalg.lapack.dpstrf(centred[:m, :m], tol=_RANK_TOLERANCE, lower=1)
        rank *= centred.diagonal()[:m].max() > _RANK_TOLERANCE  # LAPACK takes any first pivot.
        factor, order = np.tril(factor[:, :rank]), order - 1
        # One more row, on which every column is zero, carries the part of y that none explains.
        self.columns, self.y = np.zeros((m, rank + 1)), np.zeros(rank + 1)
        if rank:
            self.columns[order, :rank] = factor
            self.y[:rank] = linalg.blas.dtrsv(factor[:rank], centred[m, order[:rank]], lower=1)
        self.products = self.columns @ self.columns.T
        self.floor = max(float(centred[m, m] - self.y @ self.y), _RANK_TOLERANCE)
        self.y[rank] = np.sqrt(self.floor)

    def held_out_losses(self, track: Track, c: float, coefs: Floats) -> Floats | float:
        if self.test is None:
            return 0.0
        errors = np.column_stack([coefs, -np.ones(len(coefs))])
        errors = np.column_stack([errors, -errors @ self.means])
        return np.sum(errors @ self.test * errors, axis=1)


def column_system(problem: FoldedProblem, fold: int, columns: Ints) -> ColumnSystem:
    """One fold's system on columns of its own."""
    parts = np.vstack([problem.folds.train[fold], problem.folds.test[fold : fold + 1]])
    return ColumnSystem(*problem.standardized.sum_rows(_grams, (parts, problem.y), columns))


def check_room(problem: FoldedProblem, side: int) -> None:
    """Check that each fold's Gram matrix, and the factors of its flows, fit in memory."""
    count = len(problem.folds.train)
    what = f"{count:,} Gram matrices of side {side:,}"
    check_memory(_N_MATRICES * count * side**2, what, "Use fewer folds, or the default fit.")


def shared_column_systems(problem: FoldedProblem) -> list[ColumnSystem]:
    """Every fold's system on all columns, from one pass."""
    check_room(problem, problem.data.shape[1])
    parts, mix = problem.folds.parts(with_tests=True)
    grams = problem.standardized.sum_rows(
        _grams, (parts, problem.y), np.arange(problem.data.shape[1])
    )
    tests = [*grams[: len(mix) - 1], None]
    return [ColumnSystem(np.tensordot(shares, grams, 1), test) for shares, test in zip(mix, tests)]


@dataclass
class RowSystem:
    """The problem on all columns, through their Gram matrix in some basis of the training rows.

    Only the ``listed`` columns follow the sinh. The rest, which stay small, follow its tangent.
    """

    gram: Floats
    y: Floats
    listed: Ints
    columns: Floats
    test_gram: Floats
    test_y: Floats
    test_columns: Floats
    test_weights: Floats
    row_weights: Callable[[Floats], Floats]  # Maps the state a to the weights whose sums are u.
    floor = 0.0
    products = np.zeros((0, 0))

    def held_out_losses(self, track: Track, c: float, coefs: Floats) -> Floats | float:
        predicted = c * track.a @ self.test_gram.T + (coefs - c * track.u) @ self.test_columns
        return (self.test_y - predicted) ** 2 @ self.test_weights


def _held_out(problem: FoldedProblem, fold: int) -> tuple[Ints, Floats]:
    """A fold's test rows and their weights. The refit has none."""
    test = problem.folds.test[fold : fold + 1].ravel()
    return np.flatnonzero(test), test[test > 0]


def row_system(problem: FoldedProblem, fold: int, gram: Floats, listed: Ints) -> RowSystem:
    """One fold's system, cut from the n × n Gram matrix of all rows."""
    weights = problem.folds.train[fold]
    held, test_weights = _held_out(problem, fold)
    rows, y = np.flatnonzero(weights), problem.y - weights @ problem.y
    root, pull = np.sqrt(weights[rows]), gram @ weights

    def centred_gram(some: Ints) -> Floats:
        block = gram[np.ix_(some, rows)]
        block -= pull[some, None]
        block -= pull[rows] - weights @ pull
        block *= root
        return block

    def row_weights(a: Floats) -> Floats:
        spread = np.bincount(rows, root * a, len(y))
        return spread - spread.sum() * weights

    train_gram, columns = centred_gram(rows), problem.standardized.gather(listed)
    train_gram *= root[:, None]
    columns -= (columns @ weights)[:, None]
    return RowSystem(
        gram=train_gram,
        y=y[rows] * root,
        listed=listed,
        columns=columns.take(rows, axis=1) * root,
        test_gram=centred_gram(held),
        test_y=y[held],
        test_columns=columns[:, held],
        test_weights=test_weights,
        row_weights=row_weights,
    )


def krylov_systems(problem: FoldedProblem, size: int = 24) -> list[RowSystem]:
    """Systems with no listed column, for when neither Gram matrix fits in memory.

    The linear flow stays close to a Krylov space, which Lanczos builds with two passes a vector.
    """
    table, weights = problem.standardized, problem.folds.train
    count, root = len(weights), np.sqrt(weights)
    held = [_held_out(problem, fold) for fold in range(count)]
    y = problem.y - (weights @ problem.y)[:, None]
    basis, grams = np.zeros((count, size, y.shape[1])), np.zeros((count, size, size))
    test_grams = [np.empty((len(rows), size)) for rows, _ in held]
    vector, length = root * y, np.ones((count, 1))
    for k in range(size):
        for _ in range(2):  # Twice is enough to keep the basis orthogonal, and centred.
            vector -= np.einsum("fk,fkn->fn", np.einsum("fkn,fn->fk", basis, vector), basis)
            vector -= root * np.sum(root * vector, axis=1, keepdims=True)
        norm = np.linalg.norm(vector, axis=1, keepdims=True)
        basis[:, k] = vector / np.where(norm > _BREAKDOWN * length, norm, np.inf)
        image = table.product(table.sums(root * basis[:, k]))
        image -= np.sum(weights * image, axis=1, keepdims=True)
        for test_gram, (rows, _), values in zip(test_grams, held, image):
            test_gram[:, k] = values[rows]
        vector = root * image
        length = np.linalg.norm(vector, axis=1, keepdims=True)
        grams[:, k] = grams[:, :, k] = np.einsum("fkn,fn->fk", basis, vector)

    def system(fold: int) -> RowSystem:
        rows, test_weights = held[fold]
        return RowSystem(
            gram=grams[fold],
            y=basis[fold] @ (root[fold] * y[fold]),
            listed=np.arange(0),
            columns=np.zeros((0, size)),
            test_gram=test_grams[fold],
            test_y=y[fold, rows],
            test_columns=np.zeros((0, len(rows))),
            test_weights=test_weights,
            row_weights=lambda a: root[fold] * (a @ basis[fold]),
        )

    return [system(fold) for fold in range(count)]
