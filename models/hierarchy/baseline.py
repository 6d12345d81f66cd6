"""The two comparisons of Zarrinpoor et al. (2016), tables 3 and 4."""

from dataclasses import dataclass, replace

import numpy as np

from models.hierarchy.problem import HierarchyPlan, HierarchyProblem, HierarchyScore
from models.hierarchy.solver import solve
from models.solving import Deadline, SolveOptions


@dataclass(frozen=True)
class Baseline:
    """A layout chosen under a simpler belief, with the best chains and the score under the true rates."""

    plan: HierarchyPlan
    score: HierarchyScore
    promised: float  # the cost if the belief were true
    note: str


def baselines(problem: HierarchyProblem, options: SolveOptions) -> dict[str, Baseline]:
    """Always by the fast method, which has a plan at any time limit."""
    deadline, failure = Deadline.after(options.time_limit_s), problem.failure_probability
    average = float(failure[~problem.excluded].mean()) if not problem.excluded.all() else 0.0
    beliefs = (
        ("average_failure", average, 0.5, f"chosen for a failure probability of {average:.3g} at every site"),
        ("no_failures", 0.0, 0.9, "chosen as if no site failed"),
    )
    found = {}
    for name, rate, share, note in beliefs:
        quiet = SolveOptions(options.gap, deadline.remaining * share)
        believed = solve(replace(problem, failure_probability=np.full(len(failure), rate)), quiet)
        true = solve(problem, replace(quiet, time_limit_s=deadline.remaining), layout=believed.plan.level)
        if believed.status != "optimal" or true.status != "optimal":
            note += f"; the time limit left a gap of {max(believed.gap, true.gap):.2%}"
        found[name] = Baseline(true.plan, true.score, believed.objective, note)
    return found
