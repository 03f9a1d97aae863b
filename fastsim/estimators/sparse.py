"""The estimator for a sparse vector."""

from collections.abc import Callable
from typing import Any

import numpy as np

from .._fit import Model, Sparse
from .._support.types import Array
from .base import SingleIndexModel


class SparseSIM(SingleIndexModel):
    """The single index model y = f(⟨x, β⟩) + noise, with f unknown and β sparse.

    With no arguments it suits any data, dense signals included, and has nothing to tune.

    Parameters
    ----------
    design : design or frozen scipy.stats law, optional
        The law of a row of X. With one, the fit starts from the paper's Stein moment, in one
        pass. With none, it starts from the least-squares flow.
    link : callable, optional
        f, if it is known, as a vectorised function of ``X @ coef_``.
    refine : "auto" or bool, default="auto"
        Refine the start with a smooth link. "auto" keeps the result where it predicts better,
        and True keeps it regardless.
    n_steps : "auto", int or sequence of int, default="auto"
        Where to stop, or the stops to choose from.
    init_scale : "auto" or float, default="auto"
        α. A small one gives sparse fits, and a large one ridge-like fits.
    step_size, step_decay : "auto" or float, default="auto"
        Step t has size ``step_size / t**step_decay``. They need a design.
    tau : "auto", float or None, default="auto"
        Clip y and the score to ±tau. It needs a design. "auto" is the paper's 2 (n / log p)^¼,
        or None for a Gaussian design.
    threshold : "auto" or float, default="auto"
        Entries of the start up to this size become zero.
    standardize : bool, default=True
        Bring y and the score to unit scale, which is then the scale of the five settings above.
        False takes them as they are, and needs a design.
    cv : int, splitter or list of splits, default=5
        How the stop and the model are validated. An integer deals the rows into that many folds
        at random, balanced in y.
    n_threads : int, optional
        By default as many as Numba would use. The result does not depend on it.
    random_state : int, RandomState or None, default=0
        Seeds the folds.
    verbose : "auto" or bool, default="auto"
        Show a progress bar. "auto" does so for long fits on a terminal.

    Attributes
    ----------
    coef_ : array of shape (p,)
        β in X's units, with unit norm. It is all zero if no signal was found.
    support_ : array of int
        Where ``coef_`` is not zero.
    link_ : callable
        Maps an index to a prediction.
    path_ : Bunch
        What was tried and chosen: ``checkpoints``, their held-out ``losses``, the ``stop`` among
        them, the losses of the ``candidates``, which was ``chosen``, and ``n_wild_rows``, the
        number of rows of X that were set aside as wild.
    n_features_in_ : int
    feature_names_in_ : array of str
        If X had column names.

    Examples
    --------
    >>> import numpy as np, fastsim
    >>> X = np.random.default_rng(0).standard_normal((300, 1000))
    >>> y = np.tanh(0.6 * X[:, 3] - 0.8 * X[:, 7])
    >>> model = fastsim.SparseSIM().fit(X, y)
    >>> model.support_, model.coef_[model.support_].round(2)
    (array([3, 7]), array([ 0.6, -0.8]))
    """

    _ndim, _limit_name = 2, "tau"

    def __init__(
        self,
        design: Any = None,
        *,
        link: Callable[[Array], Array] | None = None,
        refine: bool | str = "auto",
        n_steps: Any = "auto",
        init_scale: float | str = "auto",
        step_size: float | str = "auto",
        step_decay: float | str = "auto",
        tau: float | str | None = "auto",
        threshold: float | str = "auto",
        standardize: bool = True,
        cv: Any = 5,
        n_threads: int | None = None,
        random_state: Any = 0,
        verbose: bool | str = "auto",
    ) -> None:
        self.design, self.link, self.refine, self.tau = design, link, refine, tau
        self.n_steps, self.init_scale, self.threshold = n_steps, init_scale, threshold
        self.step_size, self.step_decay, self.standardize = step_size, step_decay, standardize
        self.cv, self.n_threads = cv, n_threads
        self.random_state, self.verbose = random_state, verbose

    def _structure(self, shape: tuple[int, ...]) -> Sparse:
        return Sparse()

    def _describe(self, model: Model) -> None:
        self.support_ = np.flatnonzero(self.coef_ != 0)
