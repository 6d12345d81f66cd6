"""Sites at several levels, for several services, with ranked backups (Zarrinpoor et al. 2016)."""

from models.chains import NO_SITE
from models.hierarchy.baseline import Baseline, baselines
from models.hierarchy.checks import precheck
from models.hierarchy.evaluator import evaluate
from models.hierarchy.problem import CLOSED, HierarchyPlan, HierarchyProblem, HierarchyScore, Shares
from models.hierarchy.solver import solve

__all__ = [
    "CLOSED",
    "NO_SITE",
    "Baseline",
    "HierarchyPlan",
    "HierarchyProblem",
    "HierarchyScore",
    "Shares",
    "baselines",
    "evaluate",
    "precheck",
    "solve",
]
