"""Branch on sites, least bound first."""

import heapq
import itertools
import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from models.arrays import Bools
from models.backups.ascent import Ascent, Prices, P
from models.backups.layouts import Layouts
from models.backups.reduced import Reduced
from models.solving import Deadline


@dataclass(frozen=True, eq=False)
class _Node:
    bound: float
    opened: Bools
    closed: Bools
    start: Prices
    step: float
    origin: tuple | None


STATS = {}


def branch_and_bound(
    reduced: Reduced, gap: float, deadline: Deadline, report: Callable[[float, float], None]
) -> tuple[Layouts, float]:
    layouts = Layouts(reduced, deadline)
    free = ~reduced.required
    layouts.improve(reduced.required, free)
    zeros = np.zeros(reduced.trips.serve.shape)
    order = itertools.count()
    heap = [
        (
            0.0,
            0,
            _Node(
                0.0,
                reduced.required | (reduced.fixed_cost == 0),
                np.zeros(len(free), bool),
                Prices(zeros, zeros),
                P["step"],
                None,
            ),
        )
    ]
    floor = math.inf
    gains, seen = np.zeros((2, len(free))), np.zeros((2, len(free)))
    STATS.update(nodes=0, rounds=0)
    while heap and not deadline.passed and heap[0][0] < layouts.value * (1 - gap):
        node = heapq.heappop(heap)[2]
        STATS["nodes"] += 1
        undecided = ~(node.opened | node.closed)
        if not undecided.any():
            floor = min(floor, max(node.bound, layouts.settle(node.opened, gap)))
            continue
        ascent = Ascent(reduced, node.opened, node.closed, node.start, deadline, node.step)
        history = [ascent.bound]
        while ascent.bound < layouts.value * (1 - gap) and not deadline.passed:
            ascent.enough = layouts.value * (1 - gap)
            ascent.climb(layouts.value)
            STATS["rounds"] += 1
            history.append(ascent.bound)
            back, pat = (2, P["pat"]) if node.origin else (5, P["rootpat"])
            if (
                len(history) > back
                and (history[-1] - history[-1 - back]) * pat < ascent.enough - ascent.bound
            ):
                break
        bound = max(node.bound, ascent.bound)
        if node.origin:
            side, site, moved = node.origin
            gains[side, site] += (bound - node.bound) / max(moved, 0.05)
            seen[side, site] += 1
        else:
            STATS["root"] = (round(100 * (1 - bound / layouts.value), 3), STATS["rounds"])
        y = ascent.opening
        rounded = node.opened | (undecided & (y > 0.5))
        n = STATS["nodes"]
        if (
            layouts.score(rounded) <= layouts.value * (1 - 1e-9)
            or n & (n - 1) == 0
            or layouts.best is rounded
        ):
            layouts.improve(rounded, free)
        if bound >= layouts.value * (1 - gap):
            floor = min(floor, bound)
        else:
            mean = (gains.sum(axis=1, keepdims=True) + 1e-12) / (seen.sum(axis=1, keepdims=True) + 1e-3)
            rate = (gains + mean * 0.3) / (seen + 0.3)
            merit = (
                np.maximum(y, 0.01) ** P.get("pw", 1)
                * np.maximum(1 - y, 0.01)
                * (rate[0] * rate[1] if P.get("pc", 1) else 1)
            )
            site = int(np.argmax(np.where(undecided, merit, -1)))
            one = np.arange(len(free)) == site
            start = Prices(ascent.price.astype(np.float32).astype(float) * (1 - 1e-7), ascent.usage)
            step = max(ascent.step * P["up"], P.get("least", 0.02))
            for child in (
                _Node(bound, node.opened | one, node.closed, start, step, (1, site, 1 - y[site])),
                _Node(bound, node.opened, node.closed | one, start, step, (0, site, y[site])),
            ):
                heapq.heappush(heap, (bound, next(order), child))
        report(layouts.value, min(floor, layouts.value, heap[0][0] if heap else math.inf))
    return layouts, min(floor, layouts.value, heap[0][0] if heap else math.inf)
