"""Sites that fail unannounced, with a chain of backups for each customer (Yun et al. 2017, 2020)."""

from models.backups.checks import precheck
from models.backups.evaluator import Endings, endings, evaluate
from models.backups.problem import NO_SITE, BackupPlan, BackupProblem, BackupScore, Routes
from models.backups.solver import solve

__all__ = [
    "NO_SITE",
    "BackupPlan",
    "BackupProblem",
    "BackupScore",
    "Endings",
    "Routes",
    "endings",
    "evaluate",
    "precheck",
    "solve",
]
