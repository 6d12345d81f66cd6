"""Make a policy short: keep only the bans that do something."""

import math

import numpy as np

from models.arrays import Bools, Ints
from models.bans.oracle import Oracle, Trial
from models.solving import ROUNDING


def rebuild(oracle: Oracle, target: Trial) -> Trial:
    """Start with no road bans, and add those of `target` that the carrier meets, until it does as well."""
    graph = oracle.graph
    bans, met = target.bans & ~graph.is_road, np.zeros(len(target.bans))
    while not _as_good(trial := oracle.reply(bans, keep=True), target):
        routes = oracle.routes()
        road = graph.ban[routes.arcs]
        owner, road = routes.owner[target.bans[road]], road[target.bans[road]]
        if not len(road):
            return oracle.reply(target.bans, keep=True)
        # A road that the carrier keeps coming back to is one that few others can replace.
        np.add.at(met, road, 1)
        while len(road):
            ban = road[np.argmax(met[road])]
            bans[ban] = True
            unblocked = ~np.isin(owner, owner[road == ban], kind="table")
            owner, road = owner[unblocked], road[unblocked]
    return trial


def prune(oracle: Oracle, trial: Trial, among: Bools) -> tuple[Trial, dict[int, float]]:
    """Lift bans until none can go. Also the rise in risk if each that stays were lifted; NaN for a cap."""
    trial = oracle.reply(trial.bans, keep=True)
    rises: dict[int, float] = {}
    queue = _in_order(trial.bans & among)
    while len(rises) < len(queue):
        ban, bans = int(queue[0]), trial.bans.copy()
        bans[ban] = False
        lifted = oracle.reply(bans)
        if _as_good(lifted, trial):
            oracle.forest.keep()
            trial, queue, rises = lifted, queue[1:], {}
        else:
            rises[ban] = lifted.risk - trial.risk if lifted.excess == 0 else math.nan
            queue = np.roll(queue, -1)
    return trial, rises


def shorten(oracle: Oracle, trial: Trial) -> Trial:
    """An equally good policy with no needless road ban. The site bans stay, as each can spare many."""
    roads = oracle.graph.is_road
    if oracle.graph.road_bans(trial.bans) > 0.5 * roads.sum():
        trial = rebuild(oracle, trial)
    return prune(oracle, trial, roads)[0]


def _in_order(bans: Bools) -> Ints:
    """Roads before sites."""
    return np.flatnonzero(bans)[::-1]


def _as_good(trial: Trial, other: Trial) -> bool:
    keeps_limits = trial.lawful or (not other.lawful and trial.excess <= other.excess)
    return keeps_limits and trial.risk <= other.risk * (1 + ROUNDING)
