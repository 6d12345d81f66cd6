"""The `bans` model: its problem from the study, and its policy as a summary and layers."""

from typing import Any

from pipeline.planners.bans.drawing import layers
from pipeline.planners.bans.scoring import precheck, rescore, solve
from pipeline.planners.bans.task import Task, build, check

__all__ = ["Task", "build", "check", "layers", "precheck", "replay", "rescore", "solve"]


def replay(task: Task, layers: dict[str, Any]) -> None:
    """Nothing fails in this model."""
