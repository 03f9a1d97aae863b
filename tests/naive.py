"""Plain NumPy twins of the kernels, and the paper's algorithms as they are printed."""

import numpy as np
from scipy import optimize

from fastsim.kernels import sums
from fastsim.kernels.blocks import BLOCK


def entry_scores(X, law, loc, shape, bound=None):
    z = np.asarray(X, float) - loc
    with np.errstate(all="ignore"):
        scores = {
            sums.LINEAR: z,
            sums.STUDENT: z / (shape + z**2),
            sums.PAIRED_STUDENT: z / (shape + z**2),
            sums.GAMMA: 1 - shape / z,
            sums.LOGISTIC: np.tanh(shape * z),
            sums.LAPLACE: np.sign(z),
            sums.SQUARE: z**2,
        }[law]
    return scores if bound is None else scores.clip(-bound, bound)


def vector_moment(X, y, score, tau=None):
    scores = score(np.asarray(X, float))
    if tau is not None:
        scores, y = scores.clip(-tau, tau), y.clip(-tau, tau)
    return y @ scores / len(y)


def shrink(matrix, kappa):
    """Catoni's function of the symmetric dilation, through its eigenvalues."""
    rows, columns = matrix.shape
    dilation = np.block([[np.zeros((rows, rows)), matrix], [matrix.T, np.zeros((columns,) * 2)]])
    values, vectors = np.linalg.eigh(kappa * dilation)
    shrunk = np.sign(values) * np.log1p(np.abs(values) + values**2 / 2)
    return (vectors * shrunk @ vectors.T)[:rows, rows:] / kappa


def matrix_moment(X, y, score, kappa=None):
    terms = y[:, None, None] * score(np.asarray(X, float))
    return np.mean(terms if kappa is None else [shrink(term, kappa) for term in terms], axis=0)


def hadamard_descent(moment, n_steps, init_scale, step_size, step_decay=0):
    w = v = np.full(len(moment), init_scale)
    for step in range(1, n_steps + 1):
        gradient = step_size / step**step_decay * (w * w - v * v - moment)
        w, v = w - gradient * w, v + gradient * v
    return w * w - v * v


def spectral_descent(moment, n_steps, init_scale, step_size, step_decay=0):
    target = (moment + moment.T) / 2
    W = V = init_scale * np.eye(len(moment))
    for step in range(1, n_steps + 1):
        gradient = step_size / step**step_decay * (W @ W.T - V @ V.T - target)
        W, V = W - gradient @ W, V + gradient @ V
    return W @ W.T - V @ V.T


def read_table(moment, low, density, table):
    place = (np.abs(moment) - low) * density
    piece = np.minimum(place.astype(int), len(table) - 1)
    values = [np.polyval(table[k], 2 * (at - k) - 1) for k, at in zip(piece, place)]
    return np.sign(moment) * values


def box_predictions(index, y, train, width, radius, reach=None):
    """With ``reach``, on the grid that puts so many cells on either side of a box's middle one."""
    center = train @ index
    z = (index - center) / np.sqrt(train @ (index - center) ** 2)
    if reach is not None:
        z = np.round(z / width * (reach + 0.5)) * width / (reach + 0.5)
    near = (np.abs(z[:, None] - z) <= width) * train
    seen = near.any(axis=1) & (np.abs(z) <= radius)
    return np.where(seen, near @ y / np.where(seen, near.sum(axis=1), 1), train @ y)


def implicit_steps(Z, y, c, steps, linear_columns):
    """The state after each backward Euler step of da/dt = y - Z c sinh(Zᵀa) - c L Lᵀa."""
    a, path = np.zeros(len(y)), []
    linear = c * linear_columns @ linear_columns.T
    for dt in steps:

        def imbalance(b, a=a, dt=dt):
            return (b - a) / dt - y + Z @ (c * np.sinh(Z.T @ b)) + linear @ b

        a = optimize.root(imbalance, a, method="lm", tol=1e-14).x
        path.append(a)
    return np.array(path)


def block_grams(Z, weights):
    """The lower triangle of each diagonal block, with zeros for the columns that the last lacks."""
    blocks = np.pad(Z, ((0, 0), (0, -Z.shape[1] % BLOCK))).reshape(len(Z), -1, BLOCK)
    rows, columns = np.tril_indices(BLOCK)
    return np.einsum("i,ibj,ibk->bjk", weights, blocks, blocks, optimize=True)[:, rows, columns]
