"""The data of the hierarchy model: a problem, a plan and its score."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from models.arrays import Bools, Floats, Ints
from models.chains import NO_SITE
from models.solving import ROUNDING

CLOSED = -1


@dataclass(frozen=True, kw_only=True, eq=False)
class HierarchyProblem:
    """Costs other than `fixed_cost` are per unit. A limit that does not apply is inf."""

    site_ids: tuple[str, ...]
    customer_ids: tuple[str, ...]
    level_names: tuple[str, ...]
    service_names: tuple[str, ...]
    offers: Bools  # [level, service]
    max_open: Floats  # [level]
    fixed_cost: Floats  # [site, level]
    capacity: Floats  # [site, service]
    unit_cost: Floats  # [site, service]
    failure_probability: Floats
    required: Bools
    excluded: Bools
    demand: Floats  # [customer, service]
    penalty: Floats  # [customer, service]
    travel_cost: Floats  # [customer, site]; inf where there is no route
    minutes: Floats  # [customer, site]; may be NaN without `max_minutes`
    max_minutes: float | None = None
    depth: int = 2

    @cached_property
    def in_reach(self) -> Bools:
        """The [customer, site] pairs with a route that is short enough."""
        routed = np.isfinite(self.travel_cost)
        if self.max_minutes is None:
            return routed
        return routed & (self.minutes <= self.max_minutes * (1 + ROUNDING))

    def serving_costs(self, service: int) -> Floats:
        """[customer, site]: travel plus serving; inf where the site is of no use to the customer."""
        cost = self.travel_cost + self.unit_cost[:, service]
        can_serve = ~self.excluded & (self.capacity[:, service] > 0)
        can_serve &= (self.offers[:, service] & (self.max_open > 0)).any()
        wanted = (self.demand[:, service, None] > 0) & (cost < self.penalty[:, service, None])
        return np.where(self.in_reach & can_serve & wanted, cost, np.inf)

    def offered(self, level: Ints) -> Bools:
        """[site, service]: what a layout offers."""
        return self.offers[level] & (level != CLOSED)[:, None]


@dataclass(frozen=True, eq=False)
class Shares:
    """The parts of one service's demand that have a chain. The rest of the demand pays the penalty."""

    customer: Ints
    amount: Floats
    chain: Ints  # [share, rank], filled up with NO_SITE

    @classmethod
    def none(cls) -> "Shares":
        return cls(np.empty(0, dtype=np.int64), np.empty(0), np.empty((0, 1), dtype=np.int64))


@dataclass(frozen=True, eq=False)
class HierarchyPlan:
    level: Ints  # of each site, or CLOSED
    shares: tuple[Shares, ...]  # of each service


@dataclass(frozen=True, kw_only=True, eq=False)
class HierarchyScore:
    """All but the fixed cost are expected values."""

    cost: float
    fixed_cost: float
    travel_cost: float
    serving_cost: float
    penalty_cost: float
    unserved: Floats  # [service]
    served: Floats  # [customer, site], over all services


def assemble_plan(problem: HierarchyProblem, level: Ints, found: Sequence[Shares]) -> HierarchyPlan:
    """Make a plan from a solver's shares: in order, and without what its tolerances let through."""
    offered, tidy = problem.offered(level), []
    for service, shares in enumerate(found):
        demand, used = problem.demand[:, service], shares.chain != NO_SITE
        kept = (shares.amount > 1e-12 * demand[shares.customer]) & used[:, 0]
        kept &= (offered[shares.chain, service] | ~used).all(axis=1)
        customer, amount, chain, used = (
            a[kept] for a in (shares.customer, shares.amount, shares.chain, used)
        )
        total = np.bincount(customer, amount, len(demand))[customer]
        is_all = total > demand[customer] * (1 - ROUNDING / 10)
        amount = np.where(is_all, demand[customer] * (amount / total), amount)
        load = np.bincount(chain[used], np.repeat(amount, used.sum(axis=1)), len(level))
        capacity = problem.capacity[:, service]
        fits = np.divide(capacity, load, out=np.ones(len(level)), where=load > capacity * (1 + ROUNDING))
        amount = amount * np.where(used, fits[chain], 1.0).min(axis=1)
        order = np.lexsort((*chain.T[::-1], customer))
        tidy.append(Shares(customer[order], amount[order], chain[order]))
    return HierarchyPlan(level.copy(), tuple(tidy))
