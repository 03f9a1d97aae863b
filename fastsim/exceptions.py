"""Warnings that fastsim defines."""


class NoSignalWarning(UserWarning):
    """A fit found no direction that predicts held-out rows, and predicts the mean of y.

    Examples
    --------
    >>> import warnings, fastsim
    >>> with warnings.catch_warnings():
    ...     warnings.simplefilter("ignore", fastsim.NoSignalWarning)
    ...     fastsim.SparseSIM().fit([[0], [1], [2], [3], [4]], [7] * 5).predict([[9]])
    array([7.])
    """
