"""The variance-component score ‖Zᵀ W y‖², for many small effects (Goeman and others, 2006)."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import special

from ..._support.parallel import spans
from ..._support.types import Floats, Ints
from ...kernels.rounding import TINY
from ...kernels.signal.tails import quadratic_z
from .table import Table

# The rows are dealt into so many parts. The test loses about one part's share of its information.
_N_PARTS, _N_PARTS_IN_A_PASS = 32, 16
_MIN_PARTS = 4  # With fewer, the pairs could not show their own spread.
_AT_ONCE = 2**22  # Sums in a pass: 32 MB.
_NEIGHBOURS = 128  # Columns. Most linkage ends within so many, and shared factors add little.
MAX_LD_SCORE = _NEIGHBOURS
_MIN_Z = 2.0  # A score that is fewer deviations out has a p-value of over 2%, and no closer look.


class Parts(NamedTuple):
    """One response's sums of w y times the columns and the basis, in each part of the rows."""

    columns: Floats
    basis: Floats


def part_sums(table: Table, terms: Floats, whitened: bool) -> Iterator[Parts]:
    """For each row of ``terms``. Several share a pass."""
    marks = _deal(table, _N_PARTS if whitened else _N_PARTS_IN_A_PASS)
    for lot in spans(len(terms), _AT_ONCE // (len(marks) * max(table.Z.shape))):
        dealt = (terms[lot, None] * marks).reshape(-1, marks.shape[1])
        sums = dealt @ table.whitened.features.T if whitened else table.sums(dealt)
        on_basis = dealt @ table.rows.basis.T
        for own in spans(len(dealt), len(marks)):
            yield Parts(sums[own], on_basis[own])


def diffuse_p_values(
    table: Table, terms: Floats, scores: Floats, variances: Floats
) -> tuple[Floats, Floats]:
    """From the ``terms`` w y, and the columns' ``scores`` with their sandwich ``variances``.

    Returns them, and rough ones: those of the normal law, if only neighbours were correlated.
    """
    if table.whitens:
        features, sizes, df = table.whitened
        scores = terms @ features.T
        expected = terms**2 / table.rows.copies @ sizes
    else:
        expected, df = variances.sum(axis=1), table.n_tested
    z = (np.einsum("kj,kj->k", scores, scores) / (expected + TINY) - 1) * math.sqrt(df / 2)
    if not table.whitens:
        is_sure = z > 2 * _MIN_Z * math.sqrt(
            MAX_LD_SCORE
        )  # Whatever the linkage, which takes a pass.
        measured = ld_score(table) if ((z > _MIN_Z) & ~is_sure).any() else 1.0
        z /= np.sqrt(np.where(is_sure, MAX_LD_SCORE, measured))
    out = np.ones(len(terms))
    if not (stands_out := z > _MIN_Z).any():
        return out, out
    parts = part_sums(table, terms[stands_out], table.whitens)
    out[stands_out] = [_by_sign_flips(each) for each in parts]
    return out, np.where(stands_out, special.ndtr(-z), 1)


def ld_score(table: Table) -> float:
    """Σₖ corr(xⱼ, xₖ)² over a column's neighbours, on average (Bulik-Sullivan and others, 2015).

    It is the factor by which they widen the variance of ‖Zᵀ W y‖², as the parts of noise show.
    It is a mean over the columns and the pairs of parts, so a very wide table needs only one pair.
    """
    if table.ld_score is None:
        rows, p = table.rows, table.Z.shape[1]
        noise = np.random.default_rng(0).choice((-1.0, 1.0), (1, len(rows.weights)))
        marks = _deal(table, min(max(_AT_ONCE // p, 2), _N_PARTS_IN_A_PASS))
        sums = table.sums(table.residuals(noise) * rows.weights * marks)
        sums /= np.linalg.norm(sums, axis=1, keepdims=True) + TINY
        width = min(p, _NEIGHBOURS)
        blocks = sums[:, : p - p % width].reshape(len(sums), -1, width).transpose(1, 0, 2)
        first, second = np.triu_indices(len(sums), 1)
        squares = np.sum((blocks @ blocks.transpose(0, 2, 1)) ** 2, axis=0)[first, second]
        table.ld_score = max(table.n_tested * float(squares.mean()) * p / (p - p % width), 1.0)
    return table.ld_score


def _deal(table: Table, count: int) -> Floats:
    """One row for each part, which marks its rows. A group stays whole."""
    rows = table.rows
    units: Ints = rows.groups if rows.n_groups else np.arange(len(rows.weights))
    count = min(count, rows.n_groups or len(units))
    return 1.0 * (units % count == np.arange(count)[:, None])


def _by_sign_flips(parts: Parts) -> float:
    """The score is Σ Tₐ · T_b over pairs of different parts, whose sums T are independent.

    So it has mean zero under noise of any kind (Chen and Qin, 2010). With a normal factor on each
    T, its law is that of Σ λₖ χ²ₖ, for the eigenvalues λ of those products, less their mean. Its
    tails are longer than under random signs. That the λ are estimates is allowed for as in
    Student's t: with G - 1 degrees of freedom if the G sums span a line, and one for each pair if
    they are orthogonal.

    Projecting out the basis has left a multiple of the parts' products on the basis among the
    others. It would bias a wide table's score, and is taken out.
    """
    products, pattern = parts.columns @ parts.columns.T, parts.basis @ parts.basis.T
    count = len(products)
    rank = products.trace() ** 2 / (np.vdot(products, products) + TINY)
    np.fill_diagonal(products, 0)
    np.fill_diagonal(pattern, 0)
    products -= pattern * (np.vdot(products, pattern) / (np.vdot(pattern, pattern) + TINY))
    score = float(products.sum())
    if score <= 0 or count < _MIN_PARTS:
        return 1.0
    products -= score / (count * (count - 1)) * (1 - np.eye(count))
    z = quadratic_z(np.asarray(np.linalg.eigvalsh(products), np.float64), score)
    df = (count - 1) * (rank + 1) / 2
    return float(special.ndtr(-math.sqrt((df - 1 / 2) * math.log1p(z * z / df))))
