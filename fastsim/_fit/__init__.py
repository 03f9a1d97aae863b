"""One fit from end to end: screen its input, run a solver, and report."""

from .._engine.constraints import Constraints
from .._engine.likelihoods.binomial import Binomial
from .._engine.likelihoods.cox import Cox
from .._engine.likelihoods.gaussian import SquaredError
from .._engine.likelihoods.poisson import Poisson
from .._engine.problem import FirstLook
from .classes import fit_classes
from .first_look import Scan, is_quiet
from .inputs import FitConfig, Inputs
from .report import Model
from .run import N_STAGES, fit_model
from .structures import LowRank, Sparse
from .with_engine import describes_a_start

__all__ = [
    "N_STAGES",
    "Binomial",
    "Constraints",
    "Cox",
    "FirstLook",
    "FitConfig",
    "Inputs",
    "LowRank",
    "Model",
    "Poisson",
    "Scan",
    "Sparse",
    "SquaredError",
    "describes_a_start",
    "fit_classes",
    "fit_model",
    "is_quiet",
]
