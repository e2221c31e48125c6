"""Find the x at which a monotone response reaches a target, and where to put the next runs."""

from . import datasets
from .design import first_stage
from .distributions import chernoff, lr_limit
from .exceptions import AssumptionWarning, ExperimentError, RangeWarning
from .experiment import run_experiment
from .model import InverseRegression
from .results import InverseRegressionResults
from .simulation import simulate

__version__ = "0.7.0"

__all__ = [
    "AssumptionWarning",
    "ExperimentError",
    "InverseRegression",
    "InverseRegressionResults",
    "RangeWarning",
    "chernoff",
    "datasets",
    "first_stage",
    "lr_limit",
    "run_experiment",
    "simulate",
]
