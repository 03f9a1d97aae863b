"""One fit from end to end: screen its input, run a solver, and report."""

from .._claims.signal.assess import FirstLook
from .classes import fit_classes
from .constraints import Constraints
from .default import describes_a_start
from .first_look import Scan, is_quiet
from .inputs import FitConfig, Inputs
from .likelihoods.binomial import Binomial
from .likelihoods.cox import Cox
from .likelihoods.gaussian import SquaredError
from .likelihoods.poisson import Poisson
from .report import Model
from .run import N_STAGES, fit_model
from .structures import LowRank, Sparse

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
