"""Simulators, the paper's metrics, and a batch runner that resumes."""

from .metrics import distance, false_discovery_rate, true_positive_rate
from .ordinary import draw_study
from .runner import load_study, run_study
from .simulate import LINKS, simulate_low_rank, simulate_sparse

__all__ = [
    "LINKS",
    "distance",
    "draw_study",
    "false_discovery_rate",
    "load_study",
    "run_study",
    "simulate_low_rank",
    "simulate_sparse",
    "true_positive_rate",
]
