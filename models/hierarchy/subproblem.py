"""One service's shares for given openings: a linear program over chains, priced as they are needed."""

import numpy as np
from scipy import sparse

from models import highs
from models.arrays import Floats, Ints
from models.chains import NO_SITE
from models.hierarchy.problem import Shares
from models.hierarchy.service import Allocation, Service
from models.linear import Builder
from models.solving import Deadline

# A share of the cost below which a new chain is not worth adding.
EXACT = 1e-10
# The program is rebuilt when it has this many times the chains that it started with.
GROWTH = 3
_SETTINGS: highs.Settings = {"presolve": "off", "simplex_strategy": 0}


class Subproblem:
    """Keeps its chains and its basis from one call to the next.

    With `linked`, each customer's use of a site is limited to the site's opening, which matters only
    where openings are fractions.
    """

    def __init__(self, service: Service, *, linked: bool) -> None:
        self.service, self.linked = service, linked
        self._restart(np.empty(0, dtype=np.int64), np.empty((0, service.depth), dtype=np.int64))

    def solve(self, opening: Floats, deadline: Deadline, *, tolerance: float = EXACT) -> Allocation | None:
        """None if the time ran out before any shares were found."""
        service, is_open = self.service, opening > 0
        if len(self._customer) > self._most_chains:
            kept = np.flatnonzero(self._idle[len(service.demand) :] <= 2) + len(service.demand)
            self._restart(self._customer[kept], self._chain[kept])
        self._idle += 1
        self._solver.set_row_bounds(self._limit_rows(), upper=opening[self._limit_site])
        is_usable = (is_open[self._chain] | (self._chain == NO_SITE)).all(axis=1)
        self._solver.set_bounds(np.arange(len(is_usable)), lower=0.0, upper=np.where(is_usable, np.inf, 0.0))
        _, chain = service.cheapest(is_open, self._toll)
        self._add(np.arange(len(chain)), chain, opening)
        found = None
        while (result := self._solver.solve(deadline)).duals is not None:
            assert result.values is not None
            self._toll = self._tolls(result.duals) * is_open
            price, chain = service.cheapest(is_open, self._toll)
            used = np.flatnonzero(result.values > 0)
            self._idle[used] = 0
            customer = self._customer[used]
            shares = Shares(customer, result.values[used] * service.demand[customer], self._chain[used])
            found = Allocation(shares, result.objective, self._toll, price)
            gain = result.duals[: len(price)] - service.demand * (price - service.floor)
            slack = tolerance * (result.objective + service.least_cost)
            better = np.flatnonzero(gain > slack / len(gain))
            if gain[better].sum() <= slack or not self._add(better, chain[better], opening):
                break
        return found

    def _restart(self, customer: Ints, chain: Ints) -> None:
        service, builder = self.service, Builder()
        count = len(service.demand)
        unserved = builder.columns(count, cost=service.demand * (service.penalty - service.floor))
        builder.add(builder.rows(count, lower=1, upper=1), unserved)
        self._limit_site = np.flatnonzero(np.isfinite(service.capacity))
        self._capacity_row = np.full(len(service.capacity), -1)
        self._capacity_row[self._limit_site] = builder.rows(len(self._limit_site), upper=1)
        self._link_row = np.full(service.cost.shape, -1)
        self._solver = highs.Solver(builder.build(), settings=_SETTINGS)
        self._customer, self._chain = np.arange(count), np.full((count, service.depth), NO_SITE)
        self._idle = np.zeros(count, dtype=np.int64)
        self._known: set[tuple[int, ...]] = set()
        self._toll = np.zeros(service.cost.shape)
        self._add(customer, chain, np.ones(len(service.capacity)))
        self._most_chains = GROWTH * len(self._customer) + 10 * count

    def _limit_rows(self) -> Ints:
        return len(self.service.demand) + np.arange(len(self._limit_site))

    def _add(self, customer: Ints, chain: Ints, opening: Floats) -> bool:
        """Add those of the chains that are new, and tell if there were any."""
        service, keys = self.service, list(map(tuple, np.column_stack([customer, chain]).tolist()))
        new = [row for row, key in enumerate(keys) if key[1] != NO_SITE and key not in self._known]
        if not new:
            return False
        self._known.update(keys)
        customer, chain = customer[new], chain[new]
        column, rank = np.nonzero(chain != NO_SITE)
        user, site = customer[column], chain[column, rank]
        limited = self._capacity_row[site] >= 0
        load = (service.demand[user] / service.capacity[site])[limited]
        entries = [
            (np.ones(len(new)), customer, np.arange(len(new))),
            (load, self._capacity_row[site[limited]], column[limited]),
        ]
        if self.linked:
            self._add_links(user, site, opening)
            entries.append((np.ones(len(site)), self._link_row[user, site], column))
        value, *place = map(np.concatenate, zip(*entries, strict=True))
        excess = service.demand[customer] * (service.chain_costs(customer, chain) - service.floor[customer])
        matrix = sparse.csc_array((value, tuple(place)), shape=(self._solver.row_count, len(new)))
        # The cheapest chains would otherwise cost rounding noise, which spoils the choice of a unit.
        noise = 1e-13 * (service.demand * service.floor)[customer]
        self._solver.add_columns(matrix, cost=np.where(excess > noise, excess, 0.0))
        self._customer = np.concatenate([self._customer, customer])
        self._chain = np.concatenate([self._chain, chain])
        self._idle = np.concatenate([self._idle, np.zeros(len(new), dtype=np.int64)])
        return True

    def _add_links(self, user: Ints, site: Ints, opening: Floats) -> None:
        pairs = np.unique((user * len(opening) + site)[self._link_row[user, site] < 0])
        if len(pairs):
            user, site = np.divmod(pairs, len(opening))
            empty = sparse.csr_array((len(pairs), self._solver.column_count))
            self._link_row[user, site] = self._solver.add_rows(empty, upper=opening[site])
            self._limit_site = np.concatenate([self._limit_site, site])

    def _tolls(self, duals: Floats) -> Floats:
        """What one unit of each customer pays for a place at each site. Row -1 stands for no row."""
        charge = np.append(np.maximum(-duals, 0.0), 0.0)
        service = self.service
        return (
            charge[self._link_row] / service.demand[:, None] + charge[self._capacity_row] / service.capacity
        )
