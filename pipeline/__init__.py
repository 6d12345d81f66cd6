"""hazplan's Python API. The names in `__all__` are public and stay; everything else may change."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from pipeline.errors import (
    HazplanError,
    InfeasibleError,
    InputError,
    LockedError,
    RemoteError,
    TimeLimitError,
)
from pipeline.version import __version__

if TYPE_CHECKING:
    from pipeline.api import Result, check, load_study, run
    from pipeline.examples import write_demo
    from pipeline.study import Study
    from pipeline.whatif.simulation import SimulationResult, simulate
    from pipeline.whatif.sweeping import SweepResult, sweep

__all__ = [
    "HazplanError",
    "InfeasibleError",
    "InputError",
    "LockedError",
    "RemoteError",
    "Result",
    "SimulationResult",
    "Study",
    "SweepResult",
    "TimeLimitError",
    "__version__",
    "check",
    "load_study",
    "run",
    "simulate",
    "sweep",
    "write_demo",
]

# Imported on first use, so that `hazplan --help` need not wait for pandas.
_HOMES = {
    "Result": "pipeline.api",
    "Study": "pipeline.study",
    "check": "pipeline.api",
    "load_study": "pipeline.api",
    "run": "pipeline.api",
    "SimulationResult": "pipeline.whatif.simulation",
    "simulate": "pipeline.whatif.simulation",
    "SweepResult": "pipeline.whatif.sweeping",
    "sweep": "pipeline.whatif.sweeping",
    "write_demo": "pipeline.examples",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'pipeline' has no attribute {name!r}")
    return getattr(import_module(_HOMES[name]), name)
