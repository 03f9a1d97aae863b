"""Implicit steps of the least-squares flow, β = c sinh(u) with u = Zᵀa and da/dt = y - Zβ.

A system is ``columns``, y, ``gram`` and ``products``, where ``columns`` is Zᵀ.
If ``gram`` is not empty, it is the matrix X Xᵀ of a larger set of columns.
Those outside Z then move too, linearly, and the fit is c gram a + Z (β - c u). Otherwise
``products`` is ZᵀZ.
"""

import numpy as np

from .._support.types import Floats
from ._jit import kernel

_MAX_NEWTON = 60  # Steps. Each may raise a u by two, and at 60 its sinh has outgrown any c.
_MAX_HALVINGS = 30  # A billionth of a Newton step is none.
_WOLFE = 0.7  # The share of its first slope with which a step may overshoot.
_ASLEEP = 1e-6  # A column that moves a by less than this in a step is left out of the residual.


@kernel("contract", "reassoc", inline=True)
def _dot(left: Floats, right: Floats, length: int) -> float:
    total = 0.0
    for i in range(length):
        total += left[i] * right[i]
    return total


@kernel("contract", inline=True)
def _add_multiple(target: Floats, factor: float, source: Floats, length: int) -> None:
    for i in range(length):
        target[i] += factor * source[i]


@kernel(inline=True)
def _solve(factor: Floats, x: Floats) -> None:
    """Overwrite x with (L Lᵀ)⁻¹ x."""
    for i in range(len(x)):
        x[i] = (x[i] - _dot(factor[i], x, i)) / factor[i, i]
    for i in range(len(x) - 1, -1, -1):
        x[i] /= factor[i, i]
        _add_multiple(x, -x[i], factor[i], i)


@kernel(inline=True)
def _evaluate(u: Floats, du: Floats, size: float, c: float, linear: float, beta: Floats) -> float:
    """Write β, less its linear part, at u + size du. Return its slope along du."""
    slope = 0.0
    for j in range(len(u)):
        x = u[j] + size * du[j]
        e = np.exp(x)
        beta[j] = c * (0.5 * (e - 1 / e) - linear * x)
        slope += beta[j] * du[j]
    return slope


@kernel("contract", callee=True)
def _factorize(
    columns: Floats, gram: Floats, products: Floats, c: float, dt: float, u: Floats
) -> tuple[Floats, Floats]:
    """Factor Newton's matrix I + SᵀS, for the active columns S, in its smaller dimension."""
    m, rows = columns.shape
    stiffness = np.empty(m)
    for j in range(m):
        e = np.exp(u[j])
        stiffness[j] = dt * c * (0.5 * (e + 1 / e) - (len(gram) > 0))
    # Leave out columns with near-zero coefficients, so long as together they could not spoil
    # Newton's step.
    least, count, left_out = 0.3, 0, np.inf
    while left_out > 0.5:
        least, count, left_out = least / 3, 0, 0.0
        for j in range(m):
            count += stiffness[j] > least
            left_out += stiffness[j] if stiffness[j] <= least else 0.0
    awake, listed, k = np.zeros((max(count, 1), rows)), np.empty(count, np.uint64), 0
    for j in range(m):
        if stiffness[j] > least:
            stiffness[k], listed[k] = np.sqrt(stiffness[j]), j
            _add_multiple(awake[k], stiffness[k], columns[j], rows)
            k += 1
    if len(awake) >= rows or len(gram):
        matrix = np.dot(awake.T, awake)
    else:
        matrix = np.zeros((len(awake), len(awake)))
        for i in range(count):  # Cholesky reads only the lower triangle.
            for j in range(i + 1):
                matrix[i, j] = stiffness[i] * stiffness[j] * products[listed[i], listed[j]]
    for i in range(len(gram)):
        _add_multiple(matrix[i], dt * c, gram[i], rows)
    for i in range(len(matrix)):
        matrix[i, i] += 1
    return awake, np.linalg.cholesky(matrix)


@kernel("contract")
def take_implicit_steps(
    system: tuple[Floats, Floats, Floats, Floats],
    c: float,
    start: Floats,
    steps: Floats,
    rtol: float,
    paths: tuple[Floats, Floats, Floats],
) -> bool:
    """Step on from a = ``start``. Write a, u and the loss after each, and return if all converged.

    A step of length dt minimises c Σ cosh(u) - aᵀy + ‖a - a₀‖² / 2 dt, by damped Newton, until
    the gradient is below ``rtol`` times the residual.
    """
    columns, y, gram, products = system
    m, rows = columns.shape
    linear = 1.0 if len(gram) else 0.0
    a_path, u_path, losses = paths
    converged = True
    a, u, du, beta = np.zeros(rows), np.zeros(m), np.zeros(m), np.empty(m)
    moved, smooth, d_smooth = np.zeros(rows), np.zeros(rows), np.zeros(rows)
    residual, gradient, direction = np.empty(rows), np.empty(rows), np.empty(rows)
    _add_multiple(a, 1.0, start, rows)
    for j in range(m):
        u[j] = _dot(columns[j], a, rows)
    for i in range(len(gram)):
        smooth[i] = c * _dot(gram[i], a, rows)
    _evaluate(u, du, 0.0, c, linear, beta)
    awake = factor = np.empty((0, 0))
    for t in range(len(steps)):
        dt, previous = steps[t], 0.0
        for i in range(rows):
            moved[i] = 0.0
        for iteration in range(_MAX_NEWTON + 1):
            for i in range(rows):
                residual[i] = y[i] - smooth[i]
            for j in range(m):
                if abs(beta[j]) * dt > _ASLEEP or linear:
                    _add_multiple(residual, -beta[j], columns[j], rows)
            for i in range(rows):
                gradient[i] = moved[i] / dt - residual[i]
            losses[t], error = _dot(residual, residual, rows), _dot(gradient, gradient, rows)
            if iteration and error <= rtol * rtol * losses[t] + 10 * (_ASLEEP / dt) ** 2:
                break
            if iteration == _MAX_NEWTON:
                converged = False
                break
            if error >= previous / 6:  # Otherwise the last factor is still doing well.
                awake, factor = _factorize(columns, gram, products, c, dt, u)
            previous = error
            for i in range(rows):
                direction[i] = -dt * gradient[i]
            if len(factor) == rows:
                _solve(factor, direction)
            else:  # Woodbury's identity.
                inner = np.empty(len(awake))
                for k in range(len(awake)):
                    inner[k] = _dot(awake[k], direction, rows)
                _solve(factor, inner)
                for k in range(len(awake)):
                    _add_multiple(direction, -inner[k], awake[k], rows)
            for i in range(len(gram)):
                d_smooth[i] = c * _dot(gram[i], direction, rows)
            # Newton overshoots an exponential, so limit each |u| to 2 beyond the larger of its
            # current value and the value at which its coefficient leaves zero.
            size, waking = 1.0, max(-np.log(c * dt), 0.0)
            for j in range(m):
                du[j] = _dot(columns[j], direction, rows)
                ceiling = max(abs(u[j]), waking) + 2
                if abs(u[j] + size * du[j]) > ceiling:
                    size = (np.copysign(ceiling, du[j]) - u[j]) / du[j]
            # Halve the step until it ends short of, or just past, the minimum along its line.
            initial = _dot(gradient, direction, rows)
            offset = initial - _dot(beta, du, m)
            bend = _dot(direction, direction, rows) / dt + _dot(d_smooth, direction, rows)
            for _ in range(_MAX_HALVINGS):
                slope = _evaluate(u, du, size, c, linear, beta) + offset + size * bend
                if slope <= -_WOLFE * initial:
                    break
                size /= 2
            else:
                size = 0.0
                _evaluate(u, du, size, c, linear, beta)
            _add_multiple(a, size, direction, rows)
            _add_multiple(moved, size, direction, rows)
            _add_multiple(smooth, size, d_smooth, rows)
            _add_multiple(u, size, du, m)
        for i in range(rows):
            a_path[t, i] = a[i]
        for j in range(m):
            u_path[t, j] = u[j]
    return converged
