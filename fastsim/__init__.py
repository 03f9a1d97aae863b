"""Fast, accurate fits of high-dimensional single index models, y = f(⟨x, β⟩) + noise.

The public names are those listed here, in `fastsim.studies` and in `fastsim.plot`.
"""

import importlib
from types import ModuleType

from ._genetics import associate
from ._tables import join_columns, open_plink
from ._version import __version__
from .accumulator import MomentAccumulator
from .descent import hadamard_descent, spectral_descent
from .designs import CustomScore, Gamma, Gaussian, Laplace, Logistic, StudentT
from .estimators import (
    LowRankSIM,
    LowRankSIMClassifier,
    LowRankSIMPoisson,
    SparseSIM,
    SparseSIMClassifier,
    SparseSIMPoisson,
    SparseSIMSurvival,
    fit_many,
    summarize,
)
from .exceptions import DataWarning, NoSignalWarning
from .moments import matrix_moment, vector_moment

__all__ = [
    "CustomScore",
    "DataWarning",
    "Gamma",
    "Gaussian",
    "Laplace",
    "Logistic",
    "LowRankSIM",
    "LowRankSIMClassifier",
    "LowRankSIMPoisson",
    "MomentAccumulator",
    "NoSignalWarning",
    "SparseSIM",
    "SparseSIMClassifier",
    "SparseSIMPoisson",
    "SparseSIMSurvival",
    "StudentT",
    "__version__",
    "associate",
    "fit_many",
    "hadamard_descent",
    "join_columns",
    "matrix_moment",
    "open_plink",
    "spectral_descent",
    "summarize",
    "vector_moment",
]


def __getattr__(name: str) -> ModuleType:
    """Load the two public submodules when they are first named."""
    if name in ("plot", "studies"):
        return importlib.import_module(f"{__name__}.{name}")
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
