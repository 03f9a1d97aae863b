"""Warnings that fastsim defines."""


class _Warning(UserWarning):
    def __init__(self, *args: object) -> None:  # A built-in's signature cannot be inspected.
        super().__init__(*args)


class NoSignalWarning(_Warning):
    """A fit found no direction that predicts held-out rows, and predicts the mean of y.

    Examples
    --------
    >>> import warnings, fastsim
    >>> with warnings.catch_warnings():
    ...     warnings.simplefilter("ignore", fastsim.NoSignalWarning)
    ...     fastsim.SparseSIM().fit([[0], [1], [2], [3], [4]], [7] * 5).predict([[9]])
    array([7.])
    """


class DataWarning(_Warning):
    """A fit left out outlying rows, or found that the data breaks one of its assumptions.

    A prediction also warns if samples lie far beyond the training rows, where the link levels off.

    Examples
    --------
    >>> import warnings, numpy as np, fastsim
    >>> X = np.random.default_rng(0).standard_normal((100, 5))
    >>> with warnings.catch_warnings():
    ...     warnings.simplefilter("ignore", fastsim.DataWarning)
    ...     fastsim.SparseSIM().fit(X, np.r_[1e9, X[1:, 0]]).path_.wild_rows
    array([0])
    """
