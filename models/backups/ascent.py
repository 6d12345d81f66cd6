"""The Lagrangian bound: each site's fixed cost is shared out as prices, and each customer buys a chain.

While a site's prices sum to at most its fixed cost, the chains' values sum to a lower bound. The prices
climb along a running average of the sites that the chains use, as in the volume algorithm.
"""

from dataclasses import dataclass

import numpy as np

from models.arrays import Bools, Floats, Ints
from models.backups.reduced import Reduced
from models.chains import Chains, search
from models.jit import jit
from models.solving import Deadline

P = dict(
    avg=0.1, floor=0.01, grow=1.2, shrink=0.66, miss=5, rounds=10, step=0.1, pat=3, rootpat=30, up=1.0, near=3
)


@dataclass(frozen=True, eq=False)
class Prices:
    """[customer, site]"""

    price: Floats
    usage: Floats  # the running average of the chains


class Ascent:
    def __init__(
        self, reduced: Reduced, opened: Bools, closed: Bools, start: Prices, deadline: Deadline, step
    ) -> None:
        self._reduced, self._deadline = reduced, deadline
        self._free, self._closed = ~(opened | closed), closed
        self._paid = float(reduced.fixed_cost @ opened)
        self._budget = reduced.fixed_cost * self._free
        self.price, self.usage = start.price * self._free, start.usage * ~closed
        self.step, self._misses = step, 0
        self._barred = np.where((self.price > 0) | (self.usage > 1e-3), 0.0, np.inf)
        self.bound = 0.0
        self.opening = np.zeros(len(opened))
        self._steps = 100_000
        self._verify()

    def climb(self, target: float) -> None:
        weight = self._reduced.trips.weight
        share = weight / weight.mean()
        floor = P["floor"] * (self._budget.sum() / max(self._free.sum(), 1))
        trial = np.empty(self.price.shape)
        for _ in range(P["rounds"]):
            length = self.step * max(target - self._value, 1e-3 * target * 0)
            _move(self.price, self.usage, share, floor, self._budget, length, trial, self.opening)
            found = search(
                self._reduced.trips, trial + self._barred, step_limit=self._steps, deadline=self._deadline
            )
            value = self._paid + float(found.value.sum())
            agreement = _average(self.usage, found.sites, P["avg"], trial, self.price)
            if value > self._value:
                self.step = min(self.step * (P["grow"] if agreement >= 0 else 1.1), 2.0)
                self.price, trial, self._value, self._misses = trial, self.price, value, 0
            else:
                self._misses += 1
                if self._misses >= P["miss"]:
                    self.step, self._misses = self.step * P["shrink"], 0
            if self._value >= self.enough or self._deadline.passed:
                break
        self._verify()

    def _verify(self) -> None:
        prices = np.where(self._closed, np.inf, self.price)
        found = search(self._reduced.trips, prices, step_limit=self._steps, deadline=self._deadline)
        self._value = self._paid + float(found.value.sum())
        excess = np.maximum(self.price.sum(axis=0) - self._budget, 0).sum()
        self.bound = max(self.bound, self._paid + float(found.bound.sum() - excess))
        rows, ranks = np.nonzero(found.sites >= 0)
        self._barred[rows, found.sites[rows, ranks]] = 0
        if P["near"] < 0:
            self._barred[:] = 0
        elif P["near"]:
            self._barred[rows[:, None], self._reduced.likest[found.sites[rows, ranks], : P["near"] + 1]] = 0
        self._barred[:, self._closed] = np.inf
        _average(self.usage, found.sites, P["avg"] if self.usage.any() else 1.0, self.price, self.price)


@jit
def _average(usage: Floats, chains: Ints, rate: float, trial: Floats, price: Floats) -> float:
    agreement = 0.0
    for row in range(len(usage)):
        for site in range(usage.shape[1]):
            usage[row, site] = usage[row, site] * (1 - rate) if usage[row, site] > 1e-6 else 0.0
        for site in chains[row]:
            if site >= 0:
                usage[row, site] += rate
                agreement += trial[row, site] - price[row, site]
    return agreement


@jit
def _move(
    price: Floats,
    usage: Floats,
    share: Floats,
    floor: float,
    budget: Floats,
    length: float,
    trial: Floats,
    opening: Floats,
) -> None:
    customers, sites = price.shape
    rows, ease = np.empty((sites, customers), np.int64), np.empty((sites, customers))
    counts = np.zeros(sites, np.int64)
    norm = 0.0
    for site in range(sites):
        count, total, used, eased = 0, 0.0, 0.0, 0.0
        for row in range(customers):
            trial[row, site] = 0.0
            if budget[site] > 0 and share[row] > 0 and price[row, site] + usage[row, site] > 0:
                rows[site, count] = row
                ease[site, count] = np.sqrt(share[row] * (price[row, site] + floor * share[row]))
                if price[row, site] > 0:
                    total += price[row, site]
                    used += ease[site, count] * usage[row, site]
                    eased += ease[site, count]
                count += 1
        counts[site] = count
        opening[site] = used / eased if count and total >= budget[site] * (1 - 1e-9) else 0.0
        for entry in range(count):
            row = rows[site, entry]
            excess = usage[row, site] - opening[site]
            if excess > 0 or price[row, site] > 0:
                norm += ease[site, entry] * excess * excess
    length /= max(norm, 1e-9 * floor, 1e-300)
    for site in range(sites):
        cut = 0.0
        while True:
            total, eased = 0.0, 0.0
            for entry in range(counts[site]):
                row = rows[site, entry]
                moved = price[row, site] + ease[site, entry] * (length * usage[row, site] - cut)
                trial[row, site] = max(moved, 0.0)
                if moved > 0:
                    total += moved
                    eased += ease[site, entry]
            if total <= budget[site] * (1 + 1e-12):
                break
            further = cut + (total - budget[site]) / eased
            if further <= cut:
                break
            cut = further
