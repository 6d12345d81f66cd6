"""What one service costs under given openings, exactly, and the cuts that say so to the master."""

from collections import deque
from dataclasses import replace

import numpy as np

from models.arrays import Bools, Floats
from models.hierarchy.cuts import Cuts, Pool
from models.hierarchy.problem import Shares
from models.hierarchy.service import Allocation, Service
from models.hierarchy.subproblem import Subproblem
from models.solving import Deadline

KEPT_TOTALS = 300


class TimeIsUpError(Exception):
    """Unwinds the search, whose best plan and bound are always up to date."""


class Oracle:
    """Every cost is an excess: what the service costs above `service.least_cost`."""

    def __init__(self, service: Service, deadline: Deadline) -> None:
        self.service, self.deadline = service, deadline
        self.pool = Pool(1 if service.is_capacitated else len(service.demand), len(service.failure))
        self.totals: deque[tuple[float, Floats]] = deque(maxlen=KEPT_TOTALS)  # cuts summed over the parts
        self.known: dict[bytes, tuple[float, float]] = {}  # by offering sites: excess and its lower bound
        self.calls = 0
        self._whole, self._fractional = Subproblem(service, linked=False), Subproblem(service, linked=True)
        self._last: tuple[bytes, float] = (b"", 0.0)
        self._latest: tuple[bytes, Allocation | None] = (b"", None)

    def allocate(self, offered: Bools) -> Allocation:
        """The best shares among these sites."""
        if (key := offered.tobytes()) != self._latest[0] or self._latest[1] is None:
            self._latest = key, self._allocate(offered)
        return self._in_time(self._latest[1])

    def _allocate(self, offered: Bools) -> Allocation | None:
        service, free = self.service, np.zeros(self.service.cost.shape)
        price, chain = service.cheapest(offered, free)
        if service.fits(chain):
            shares = service.shares(chain)
            excess = (service.demand * (service.chain_costs(shares.customer, chain) - service.floor)).sum()
            return Allocation(shares, float(excess), free, price)
        return self._whole.solve(offered * 1.0, self.deadline)

    def shares(self, offered: Bools) -> tuple[Shares, float]:
        """The best shares, with customers numbered as in the problem, and their excess."""
        found = self.allocate(offered)
        return replace(found.shares, customer=self.service.customers[found.shares.customer]), found.excess

    def bounds(self, offered: Bools, now: int) -> tuple[float, float]:
        """The excess of the best shares found among these sites, and a lower bound on any."""
        key = np.packbits(offered).tobytes()
        if key not in self.known:
            found = self.allocate(offered)
            self.known[key] = found.excess, self._cut(offered * 1.0, found, now)
        return self.known[key]

    def separate(self, opening: Floats, now: int, *, tolerance: float) -> float:
        """Add cuts that are nearly tight at these openings, and return the excess there."""
        if (key := opening.round(9).tobytes()) != self._last[0]:
            if self.service.depth == 1 and not self.service.is_capacitated:
                found = self.service.nearest_first(opening)
            elif ((opening == 0) | (opening == 1)).all():
                found = self.allocate(opening > 0)
            else:
                found = self._in_time(self._fractional.solve(opening, self.deadline, tolerance=tolerance))
            self._cut(opening, found, now)
            self._last = key, found.excess
        return self._last[1]

    def _cut(self, opening: Floats, found: Allocation, now: int) -> float:
        """Pool the cuts of these tolls, and return their bound at the openings."""
        service = self.service
        self.calls += 1
        toll, price = service.toll_closed_sites(opening > 0, found.toll, found.price, self.deadline)
        height = service.demand * (price - service.floor)
        if service.is_capacitated:
            cuts = Cuts.tightened(height.sum(keepdims=True), service.takings(toll)[None])
        else:
            cuts = Cuts.tightened(height, service.demand[:, None] * toll)
        cuts = cuts.only(np.flatnonzero(cuts.height > 0))
        self.pool.add(cuts, now)
        self.totals.append((float(cuts.height.sum()), cuts.slope.sum(axis=0)))
        return float(np.maximum(cuts.at(opening), 0.0).sum())

    @staticmethod
    def _in_time(found: Allocation | None) -> Allocation:
        if found is None:
            raise TimeIsUpError
        return found
