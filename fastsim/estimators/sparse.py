"""The estimator for a sparse vector."""

from collections.abc import Iterable, Sequence
from typing import ClassVar

import numpy as np
from numpy.typing import ArrayLike
from sklearn.utils.validation import check_is_fitted

from .._fit import FitConfig, Model, Sparse, describes_a_start
from .._support.checks import check_count
from .._support.files import PathLike
from .._support.ranking import nonzeros
from .._support.types import DesignLike, Floats, LinkFunction, Samples, Seed, Splits, Stops
from .._tables.scores import write_scores
from .._tables.variants import Variants
from .inference import ColumnInference
from .options import ColumnChoice, ColumnLabels, as_constraints
from .regressor import Regressor
from .summaries import fit_summary


class OnVectors(ColumnInference):
    """Samples are rows, and β is sparse."""

    _ndim: ClassVar[int] = 2
    coef_: Floats
    link: LinkFunction | str | None
    max_features: int | None
    always_keep: ColumnChoice
    positive: ColumnChoice
    feature_groups: ColumnLabels

    def _structure(self, shape: tuple[int, ...]) -> Sparse:
        return Sparse()

    def _with_constraints(self, config: FitConfig, X: Samples, shape: tuple[int, int]) -> FitConfig:
        config = self._with_line_and_budget(config)
        if (constraints := as_constraints(self, X, shape[1])) is None:
            return config
        if not config.refine or describes_a_start(config):
            raise ValueError(
                "The paper's estimator and the flow cannot honour always_keep, feature_groups or "
                "positive. Leave refine and the settings of the start at their defaults."
            )
        if constraints.positive.any() and self.link is not None and not config.is_linear:
            raise ValueError('positive cannot be used with a known link, or "even". Drop one.')
        if (count := np.count_nonzero(constraints.unpenalized)) >= shape[0]:
            raise ValueError(
                f"always_keep has {count} columns, and X only {shape[0]} rows. Effects that are "
                "not shrunk need more rows than columns: keep fewer."
            )
        if self.max_features is not None and self.max_features < count:
            raise ValueError(
                f"max_features is {self.max_features}, but always_keep has {count} columns, which "
                "count too. Raise it."
            )
        return config._replace(constraints=constraints)

    def _with_line_and_budget(self, config: FitConfig) -> FitConfig:
        is_linear = isinstance(self.link, str) and self.link == "linear"
        if not (self.link is None or is_linear or isinstance(self, Regressor)):
            raise ValueError(f'link must be "linear" or None; got {self.link!r}.')
        if self.max_features is None and not is_linear:
            return config
        if not config.refine or describes_a_start(config):
            raise ValueError(
                'The paper\'s estimator and the flow cannot honour link="linear" or max_features. '
                "Leave refine and the settings of the start at their defaults."
            )
        budget = (
            None if self.max_features is None else check_count("max_features", self.max_features)
        )
        return config._replace(is_linear=is_linear, budget=budget)

    def _describe_parts(self, parts: Sequence[object]) -> None:
        self.support_ = np.flatnonzero(self.coef_.any(axis=0))

    def _describe(self, coef: Floats, model: Model) -> Floats:
        self.support_ = nonzeros(coef) if model.support is None else model.support
        return coef

    def write_scores(self, path: PathLike) -> None:
        """Write each variant's id, allele and effect, for ``plink --score FILE sum``.

        That score is the variants' part of ``X @ effects_``. Columns that are not variants are left
        out. The model must have been fitted on a fileset.

        Parameters
        ----------
        path : path

        Examples
        --------
        >>> import pathlib, tempfile, bed_reader, numpy as np, fastsim
        >>> folder = pathlib.Path(tempfile.mkdtemp())
        >>> counts = np.random.default_rng(0).binomial(2, 0.3, (200, 50)) * 1.0
        >>> bed_reader.to_bed(folder / "study.bed", counts)
        >>> model = fastsim.SparseSIM().fit(fastsim.open_plink(folder / "study"), counts[:, 6])
        >>> model.write_scores(folder / "scores.txt")
        >>> (folder / "scores.txt").read_text().split()[:2]
        ['sid7', 'A1']
        """
        check_is_fitted(self)
        if (variants := vars(self).get("_variants_in_")) is None:
            raise ValueError("The model knows no alleles. Fit it on a fileset from open_plink.")
        if (weights := self.effects_).size != len(variants["ids"]):
            raise ValueError("A score has one weight for each variant. Fit a model for each class.")
        write_scores(path, Variants(**variants), weights)


class WithColumnOptions(OnVectors):
    """The parameters of a sparse model that has only the default fit."""

    def __init__(
        self,
        design: DesignLike | None = None,
        *,
        link: str | None = None,
        max_features: int | None = None,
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
        self.link, self.max_features, self.cv, self.n_threads = link, max_features, cv, n_threads
        self.random_state, self.verbose = random_state, verbose


class SparseSIM(OnVectors, Regressor):
    """The single index model y = f(⟨x, β⟩) + noise, with f unknown and β sparse.

    With no arguments it suits any data, dense signals included, and has nothing to tune.

    Parameters
    ----------
    design : design or frozen scipy.stats law, optional
        The law of a row of X. With one, the fit starts from the paper's Stein moment. With none,
        it starts from the columns' covariances with y.
    link : callable, "linear" or "even", optional
        f, if it is known, as a vectorised function of ``X @ coef_``. "even" learns f, and searches
        in full for one with no trend, such as z², however little evidence there is. "linear" is a
        plain linear model, which predicts ``X @ coef_ + intercept_``.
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
    max_features : int, optional
        Use at most this many columns: those that best reproduce the whole fit, refitted to it.
    always_keep : names, positions or a mask, optional
        Columns that are neither shrunk nor dropped.
    feature_groups : array of shape (p,), list of lists, or dict, optional
        Columns that enter together: a label for each column; lists of names or positions; or a
        dictionary from columns to labels, or from labels to lists. Any other column is its own
        group.
    positive : bool, or names, positions or a mask, default=False
        Coefficients that cannot be negative. The link then rises.
    missing : "error" or "mean", default="error"
        "mean" reads a NaN in X as its column's mean on the training rows.
    standardize : bool, default=True
        With no design, False keeps the columns' relative scales, as spectra need. With one, False
        takes y and the score as they are, and so gives the settings above the paper's meaning.
    cv : int, splitter or list of splits, default=5
        Which rows are held out. With an integer, the default fit leaves out one row at a time, and
        a descent or flow splits the rows into that many folds.
    n_threads : int, optional
        By default as many as Numba and a container allow. The result does not depend on it.
    random_state : int, RandomState or None, default=0
        Seeds the folds.
    verbose : "auto" or bool, default="auto"
        Show a progress bar. "auto" does so for long fits on a terminal.

    Attributes
    ----------
    coef_ : array of shape (p,)
        β in X's units, with unit norm. It is all zero if no signal was found. With
        ``link="linear"`` it holds the slopes, beside ``intercept_``.
    support_ : array of int
        Where ``coef_`` is not zero.
    link_ : callable
        Maps an index to a prediction.
    inclusion_, pvalues_ : arrays of shape (p,)
        The probability that each column has an effect, and the p-value for its having none. See
        also `conf_int`, `select`, `credible_sets` and `summary`.
    signal_pvalue_ : float
        The p-value for "the mean of y does not depend on X", or on the columns that are not in
        ``always_keep``. There is none with ``refine=False``.
    effects_ : array of shape (p,)
        The average change in y for one unit of each column: the link's mean slope times ``coef_``.
    path_ : Bunch
        What was tried and chosen: ``checkpoints``, their held-out ``losses``, the ``stop`` among
        them, whether the iteration ``converged``, and the ``wild_rows`` (outliers left out).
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
        max_features: int | None = None,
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
        self.max_features, self.random_state, self.verbose = max_features, random_state, verbose

    def fit_summary(
        self,
        z: ArrayLike,
        correlations: ArrayLike | Iterable[ArrayLike],
        n: float,
        *,
        same_rows: bool = False,
    ) -> "SparseSIM":
        """Fit a linear model from summary statistics: marginal z-scores and correlations.

        The model is for standardised columns and a standardised y. It gives the usual p-values,
        probabilities and intervals. If the correlations disagree with z, it allows for that, and a
        warning names the columns whose signs they contradict. Those are left out.

        Parameters
        ----------
        z : array of shape (p,)
            Each column's marginal slope, over its standard error. A series gives them names.
        correlations : array of shape (p, p), or a list of the blocks on its diagonal
            Signed, and for the alleles that z is for.
        n : int
            The number of rows that z is from.
        same_rows : bool, default=False
            Whether the correlations are from those very rows, so that no mismatch is sought. Two
            linked causes of opposite signs can look like one.

        Returns
        -------
        self

        Examples
        --------
        >>> import numpy as np, fastsim
        >>> R = 0.8 ** np.abs(np.subtract.outer(np.arange(30), np.arange(30)))
        >>> fastsim.SparseSIM().fit_summary(9 * R[12], R, 5000).credible_sets()
        [array([12])]
        """
        fit_summary(self, z, correlations, n, same_rows)
        return self
