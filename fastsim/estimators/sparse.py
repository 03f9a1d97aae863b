"""The estimator for a sparse vector."""

from typing import ClassVar

import numpy as np

from .._fit import FitConfig, Model, Sparse, describes_a_start
from .._support.ranking import nonzeros
from .._support.types import DesignLike, Floats, LinkFunction, Samples, Seed, Splits, Stops
from .inference import ColumnInference
from .options import ColumnChoice, ColumnLabels, as_constraints
from .regressor import Regressor


class OnVectors(ColumnInference):
    """Samples are rows, and β is sparse."""

    _ndim: ClassVar[int] = 2
    always_keep: ColumnChoice
    positive: ColumnChoice
    feature_groups: ColumnLabels

    def _structure(self, shape: tuple[int, ...]) -> Sparse:
        return Sparse()

    def _with_constraints(self, config: FitConfig, X: Samples, shape: tuple[int, int]) -> FitConfig:
        if (constraints := as_constraints(self, X, shape[1])) is None:
            return config
        if not config.refine or describes_a_start(config):
            raise ValueError(
                "The paper's estimator and the flow cannot honour always_keep, feature_groups or "
                "positive. Leave refine and the settings of the start at their defaults."
            )
        if constraints.positive.any() and getattr(self, "link", None) is not None:
            raise ValueError('positive cannot be used with a known link, or "even". Drop one.')
        if (count := np.count_nonzero(constraints.unpenalized)) >= shape[0]:
            raise ValueError(
                f"always_keep has {count} columns, and X only {shape[0]} rows. Effects that are "
                "not shrunk need more rows than columns: keep fewer."
            )
        return config._replace(constraints=constraints)

    def _describe(self, coef: Floats, model: Model) -> Floats:
        self.support_ = nonzeros(coef) if model.support is None else model.support
        return coef


class WithColumnOptions(OnVectors):
    """The parameters of a sparse model that has only the default fit."""

    def __init__(
        self,
        design: DesignLike | None = None,
        *,
        always_keep: ColumnChoice | None = None,
        feature_groups: ColumnLabels | None = None,
        positive: ColumnChoice = False,
        missing: str = "error",
        standardize: bool = True,
        cv: Splits = 5,
        n_threads: int | None = None,
        random_state: Seed = 0,
        verbose: bool | str = "auto",
    ) -> None:
        self.design, self.always_keep, self.feature_groups = design, always_keep, feature_groups
        self.positive, self.missing, self.standardize = positive, missing, standardize
        self.cv, self.n_threads = cv, n_threads
        self.random_state, self.verbose = random_state, verbose


class SparseSIM(OnVectors, Regressor):
    """The single index model y = f(⟨x, β⟩) + noise, with f unknown and β sparse.

    With no arguments it suits any data, dense signals included, and has nothing to tune.

    Parameters
    ----------
    design : design or frozen scipy.stats law, optional
        The law of a row of X. With one, the fit starts from the paper's Stein moment. With none,
        it starts from the columns' covariances with y.
    link : callable or "even", optional
        f, if it is known, as a vectorised function of ``X @ coef_``. "even" learns f, and searches
        in full for one with no trend, such as z², however little evidence there is.
    refine : "auto" or bool, default="auto"
        "auto" learns how sparse the signal is, and the link. True does the same, and returns only
        the probable columns even where a dense fit predicts better. False is the paper's
        estimator, or with no design the least-squares flow.
    n_steps : "auto", int or sequence of int, default="auto"
        Where the descent or flow stops, or the stops to choose from. Setting any of the next four
        too runs that start, and keeps it if it predicts better than its refinement.
    init_scale : "auto" or float, default="auto"
        α. A small one gives sparse fits, and a large one ridge-like fits.
    step_size, step_decay : "auto" or float, default="auto"
        Step t has size ``step_size / t**step_decay``. They need a design.
    tau : "auto", float or None, default="auto"
        Clip y and the score to ±tau. It needs a design. "auto" is the paper's 2 (n / log p)^¼,
        or None for a Gaussian design.
    threshold : "auto" or float, default="auto"
        Entries of the start up to this size become zero.
    always_keep : names, positions or a mask, optional
        Columns that are neither shrunk nor dropped.
    feature_groups : array of shape (p,), list of lists, or dict, optional
        Columns that enter together: a label for each column; lists of names or positions; or a
        dictionary from columns to labels, or from labels to lists. Any other column is alone.
    positive : bool, or names, positions or a mask, default=False
        Coefficients that cannot be negative. The link then rises.
    missing : "error" or "mean", default="error"
        "mean" reads a NaN in X as its column's mean on the training rows.
    standardize : bool, default=True
        With no design, False keeps the columns' relative scales, as spectra need. With one, False
        takes y and the score as they are, and so gives the settings above the paper's meaning.
    cv : int, splitter or list of splits, default=5
        Which rows are held out. With an integer, the default fit leaves out one row at a time, and
        a descent or flow deals the rows into that many folds.
    n_threads : int, optional
        By default as many as Numba and a container allow. The result does not depend on it.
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
    inclusion_, pvalues_ : arrays of shape (p,)
        The probability that each column has an effect, and the p-value for its having none. See
        also `conf_int`, `select`, `credible_sets` and `summary`.
    signal_pvalue_ : float
        For "the mean of y does not depend on X", or on the columns that are not in ``always_keep``.
        There is none with ``refine=False``.
    effects_ : array of shape (p,)
        The average change in y for one unit of each column: the link's mean slope times ``coef_``.
    path_ : Bunch
        What was tried and chosen: ``checkpoints``, their held-out ``losses``, the ``stop`` among
        them, whether the iteration ``converged``, and the ``wild_rows`` that were left out.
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

    def __init__(
        self,
        design: DesignLike | None = None,
        *,
        link: LinkFunction | str | None = None,
        refine: bool | str = "auto",
        n_steps: Stops | str = "auto",
        init_scale: float | str = "auto",
        step_size: float | str = "auto",
        step_decay: float | str = "auto",
        tau: float | str | None = "auto",
        threshold: float | str = "auto",
        always_keep: ColumnChoice | None = None,
        feature_groups: ColumnLabels | None = None,
        positive: ColumnChoice = False,
        missing: str = "error",
        standardize: bool = True,
        cv: Splits = 5,
        n_threads: int | None = None,
        random_state: Seed = 0,
        verbose: bool | str = "auto",
    ) -> None:
        self.design, self.link, self.refine, self.tau = design, link, refine, tau
        self.n_steps, self.init_scale, self.threshold = n_steps, init_scale, threshold
        self.step_size, self.step_decay, self.standardize = step_size, step_decay, standardize
        self.always_keep, self.feature_groups, self.positive = always_keep, feature_groups, positive
        self.missing, self.cv, self.n_threads = missing, cv, n_threads
        self.random_state, self.verbose = random_state, verbose
