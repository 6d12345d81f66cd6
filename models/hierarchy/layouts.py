"""The problem in the search's terms: it scores layouts, and keeps the best plan so far."""

from collections.abc import Callable

import numpy as np

from models.arrays import Bools, Floats, Ints
from models.hierarchy.oracle import Oracle, TimeIsUpError
from models.hierarchy.problem import CLOSED, HierarchyPlan, HierarchyProblem, Shares, assemble_plan
from models.hierarchy.service import Service
from models.scaling import drop_noise
from models.solving import ROUNDING, Deadline


class Layouts:
    """Costs are in `unit`, so that the search is the same in any currency.

    Arrays over a site's options have the levels and, last, staying closed. Services that no site can give
    have no oracle.
    """

    def __init__(
        self, problem: HierarchyProblem, deadline: Deadline, *, gap: float, layout: Ints | None
    ) -> None:
        self.problem, self.deadline, self.gap = problem, deadline, gap
        self.precision = max(gap / 100, ROUNDING / 10)
        self.clock = 0  # counts the master's solutions, to tell which cuts were used lately
        self.on_improvement: Callable[[], None] = lambda: None
        self.unit = float(problem.penalty[problem.demand > 0].max(initial=0.0)) or 1.0
        self.fixed_cost = np.pad(drop_noise(problem.fixed_cost / self.unit), ((0, 0), (0, 1)))
        self.max_open = np.append(problem.max_open, np.inf)
        self.allowed = np.column_stack(
            [~problem.excluded[:, None] & (problem.max_open > 0), ~problem.required]
        )
        if layout is not None:
            self.allowed = np.eye(len(self.max_open), dtype=bool)[layout]

        self.oracles: list[Oracle] = []
        self._services: list[int] = []
        self.floor = 0.0  # no plan's shares cost less
        for index, offers in enumerate(problem.offers.T):
            among = self.allowed[:, :CLOSED][:, offers].any(axis=1)
            unserved = problem.demand[:, index] * problem.penalty[:, index] / self.unit
            if (service := Service.of(problem, index, unit=self.unit, among=among)) is not None:
                self.oracles.append(Oracle(service, deadline))
                self._services.append(index)
                unserved[service.customers] = service.demand * service.floor
            self.floor += float(unserved.sum())
        self.offers: Bools = np.pad(problem.offers.T[self._services], ((0, 0), (0, 1)))  # [oracle, option]

        self.level = self.nearest(-self.fixed_cost)
        self._shares = [Shares.none()] * len(problem.service_names)
        self.objective = self.rent(self.level) + float((problem.demand * problem.penalty).sum()) / self.unit

    @property
    def plan(self) -> HierarchyPlan:
        return assemble_plan(self.problem, self.level, self._shares)

    @property
    def cutoff(self) -> float:
        """A bound that reaches this meets the gap."""
        return self.objective * (1 - max(self.gap, ROUNDING / 2))

    @property
    def calls(self) -> int:
        """The subproblems solved so far: a measure of effort that, unlike time, is the same in every run."""
        return sum(oracle.calls for oracle in self.oracles)

    def rent(self, level: Ints) -> float:
        return float(self.fixed_cost[np.arange(len(level)), level].sum())

    def openings(self, mix: Floats) -> Floats:
        """[oracle, site]: how far each site offers each service."""
        opening = np.einsum("ko,so->ks", self.offers * 1.0, mix)
        return np.where(opening < 1e-7, 0.0, np.where(opening > 1 - 1e-7, 1.0, opening))

    def nearest(self, liking: Floats) -> Ints:
        """A layout that grants the best liked options first, and required sites before the others."""
        level, room = np.full(len(liking), CLOSED), self.max_open.copy()
        site, option = np.nonzero(self.allowed)
        settled = np.zeros(len(liking), dtype=bool)
        for place in np.lexsort((-liking[site, option], self.allowed[site, CLOSED])).tolist():
            if not settled[site[place]] and room[option[place]] > 0:
                settled[site[place]], level[site[place]] = True, option[place]
                room[option[place]] -= 1
        return np.where(level == len(room) - 1, CLOSED, level)

    def score(self, level: Ints) -> tuple[float, float]:
        """The layout's cost and a lower bound on it. It is kept if it is the best so far."""
        self.check_time()
        offered = self.offers[:, level]
        found = [
            oracle.bounds(sites, self.clock) for oracle, sites in zip(self.oracles, offered, strict=True)
        ]
        cost, bound = (self.rent(level) + self.floor + np.reshape(found, (-1, 2)).sum(axis=0)).tolist()
        if cost < self.objective * (1 - 1e-12):
            self._keep(level)
        return cost, bound

    def check_time(self) -> None:
        if self.deadline.passed:
            raise TimeIsUpError

    def _keep(self, level: Ints) -> None:
        shares, cost = list(self._shares), self.rent(level) + self.floor
        for index, oracle, offered in zip(self._services, self.oracles, self.offers[:, level], strict=True):
            shares[index], excess = oracle.shares(offered)
            cost += excess
        if cost < self.objective:
            self.level, self._shares, self.objective = level.copy(), shares, cost
            self.on_improvement()
