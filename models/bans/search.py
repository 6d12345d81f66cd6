"""The fast method: cutting planes for the bound, branching where it is enough, annealing for the policy."""

import numpy as np

from models.arrays import Bools
from models.bans.annealing import Annealing
from models.bans.branching import branch
from models.bans.cutting import CuttingPlanes
from models.bans.oracle import Oracle, Trial
from models.bans.pruning import shorten

# Routes of more arcs than this have so many near twins that listing them raises no bound.
STREET_ARCS = 15
# With no more bans than this to choose from, branching on them is tried first.
FEW_BANS = 40
# The work of one run of annealing, for each shipment and at most.
_RUN_WORK, _MOST_RUN_WORK = 5e5, 3e7
_BRANCH_WORK = 6e6
# A search has stalled once this many steps in a row have not closed this share of the gap.
_PATIENCE, _PROGRESS = 3, 0.05


def search(oracle: Oracle, free: Trial) -> None:
    """Improve the oracle's best policy and its bound, until they meet or the search stalls."""
    planes = CuttingPlanes(oracle, free)
    planes.first_round()
    if oracle.done:
        return
    annealing = Annealing(oracle, planes.pool, free)
    assert free.site is not None
    on_streets = oracle.problem.bans_roads and np.mean(
        planes.pool.ideal.routes(free.site).ends[-1]
    ) > STREET_ARCS * len(free.site)
    work = min(_RUN_WORK * len(free.site), _MOST_RUN_WORK)
    if not on_streets:
        if oracle.limits_bans or oracle.graph.allowed.sum() <= FEW_BANS:
            branch(oracle, work=_BRANCH_WORK)
        _cut(oracle, planes, rounds=5)
    if not oracle.done:
        _first_runs(oracle, planes, annealing, work)
    idle, step = 0, 0
    while not oracle.done and (idle < _PATIENCE or not on_streets):
        gap, step = oracle.gap, step + 1
        if not on_streets:
            _cut(oracle, planes, rounds=5 * step)
        elif step == 1:
            branch(oracle, work=_BRANCH_WORK)
        if not oracle.done:
            annealing.run(_start(oracle, oracle.best), work=work)
        idle = 0 if oracle.gap < (1 - _PROGRESS) * gap else idle + 1


def _cut(oracle: Oracle, planes: CuttingPlanes, *, rounds: int) -> None:
    for _ in range(rounds):
        if not oracle.done:
            planes.round()


def _start(oracle: Oracle, trial: Trial) -> Bools:
    return shorten(oracle, trial).bans if trial.site is not None else trial.bans


def _first_runs(oracle: Oracle, planes: CuttingPlanes, annealing: Annealing, work: float) -> None:
    """Anneal from several starts, since roads that suit one set of sites keep the search at that set."""
    graph = oracle.graph
    starts = [oracle.best]
    if planes.trial is not None and planes.trial.site is not None:
        starts.append(planes.trial)
    if oracle.limits_bans or not oracle.problem.bans_roads:
        starts.append(annealing.run(graph.no_bans(), work=work / 20, heat=10, roads=False))
    for start in {trial.bans.tobytes(): trial for trial in starts}.values():
        if not oracle.done:
            annealing.run(_start(oracle, start), work=work / 2)
