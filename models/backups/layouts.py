"""Score layouts of open sites, keep the best, and improve it by local search."""

import math
from collections.abc import Iterator

import numpy as np

from models.arrays import Bools, Ints
from models.backups.reduced import Reduced
from models.chains import NO_SITE, Chains, search
from models.solving import Deadline

# For one customer: the steps that nearly every search stays within, and the most that one call may take.
QUICK_STEPS = 100_000
MOST_STEPS = 400_000_000
SWAP_PARTNERS = 8
# A smaller saving is rounding.
SAVING = 1e-12


class Layouts:
    def __init__(self, reduced: Reduced, deadline: Deadline) -> None:
        self._reduced, self._deadline = reduced, deadline
        self._values: dict[bytes, float] = {}
        trips = reduced.trips
        self.best: Bools = reduced.required.copy()
        self.chains: Ints = np.full((len(trips.penalty), trips.depth), NO_SITE)
        self.value = float(reduced.fixed_cost @ self.best + trips.weight @ trips.penalty)

    def score(self, layout: Bools) -> float:
        """What a plan for this layout costs."""
        key = np.packbits(layout).tobytes()
        if key not in self._values:
            self._values[key] = self._keep(layout, self._search(layout, QUICK_STEPS))
        return self._values[key]

    def settle(self, layout: Bools, gap: float) -> float:
        """A lower bound for this layout, within the gap of its cost unless the chains are too hard."""
        fixed, steps = float(self._reduced.fixed_cost @ layout), QUICK_STEPS
        bound = np.zeros(len(self.chains))
        while True:
            found = self._search(layout, steps)
            self._keep(layout, found)
            bound = np.maximum(bound, found.bound)
            total = fixed + float(bound.sum())
            if total >= self.value * (1 - gap - SAVING) or steps >= MOST_STEPS or self._deadline.passed:
                return total
            steps = min(steps * 8, MOST_STEPS)

    def improve(self, layout: Bools, movable: Bools) -> None:
        """Open, close and swap sites for as long as that saves anything."""
        value, moved = self.score(layout), True
        while moved:
            moved = False
            for site in np.flatnonzero(movable).tolist():
                for trial in self._moves(layout, site, movable):
                    if self._deadline.passed:
                        return
                    if self.score(trial) < value * (1 - SAVING):
                        layout, value, moved = trial, self.score(trial), True
                        break

    def _moves(self, layout: Bools, site: int, movable: Bools) -> Iterator[Bools]:
        flipped = layout.copy()
        flipped[site] = not layout[site]
        yield flipped
        if layout[site]:
            partners = self._reduced.likest[site]
            for partner in partners[(movable & ~layout)[partners]][:SWAP_PARTNERS]:
                swapped = flipped.copy()
                swapped[partner] = True
                yield swapped

    def _search(self, layout: Bools, steps: int) -> Chains:
        prices = np.where(layout, 0.0, math.inf)
        return search(self._reduced.trips, prices, step_limit=steps, deadline=self._deadline)

    def _keep(self, layout: Bools, found: Chains) -> float:
        value = float(self._reduced.fixed_cost @ layout + found.value.sum())
        if value < self.value * (1 - SAVING):
            self.best, self.chains, self.value = layout.copy(), found.sites, value
        return value
