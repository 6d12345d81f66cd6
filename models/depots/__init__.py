"""Which depots to rent, with a contingency plan for the failure of each (Fan et al. 2019)."""

from models.depots.baseline import Baseline, baselines
from models.depots.checks import precheck
from models.depots.evaluator import evaluate
from models.depots.problem import DepotPlan, DepotProblem, DepotScore
from models.depots.solver import DepotResult, solve

__all__ = [
    "Baseline",
    "DepotPlan",
    "DepotProblem",
    "DepotResult",
    "DepotScore",
    "baselines",
    "evaluate",
    "precheck",
    "solve",
]
