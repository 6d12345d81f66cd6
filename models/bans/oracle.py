"""The carrier's reply to each policy that the search tries, and the best policy so far."""

import math
from dataclasses import dataclass, replace

import numpy as np

from models.arrays import Bools, Floats, Ints
from models.bans import siting
from models.bans.carrier import at_sites, plan_cost, site_risks, worst_cheapest_plan
from models.bans.forest import Forest
from models.bans.graph import Graph, Routes
from models.bans.problem import TIE, BanProblem
from models.bans.routes import driven_routes, route_table
from models.errors import OutOfTimeError
from models.solving import ROUNDING, Deadline, SolveOptions, relative_gap

# Steps of the compiled search for the carrier's plan, after which HiGHS takes over.
MOST_STEPS = 4e7
_SLOTS = 2**18
# Work is counted in nodes settled, not in seconds, so that a search does the same on every machine.
_TRIAL_WORK, _STEPS_PER_WORK, _HIGHS_WORK = 2_000, 30, 2_000_000


@dataclass(frozen=True)
class Trial:
    """A policy and the carrier's reply. Without one, `site` is None and risk and cost are inf."""

    bans: Bools
    site: Ints | None = None
    risk: float = math.inf
    cost: float = math.inf
    excess: float = 0.0  # risk above the sites' caps
    lawful: bool = False  # within the caps and the cost limit


class Oracle:
    """Every method raises OutOfTimeError once `deadline` has passed."""

    def __init__(
        self, graph: Graph, cost_without_bans: float, options: SolveOptions, deadline: Deadline
    ) -> None:
        self.graph, self.problem = graph, graph.problem
        self.cost_limit = self.problem.cost_limit(cost_without_bans)
        # A saving above this is surely no tie.
        self.cost_margin = 100 * TIE * max(cost_without_bans, graph.cost.max(initial=0.0))
        self.options, self.deadline = options, deadline
        most = self.problem.max_road_bans
        self.most_bans = len(graph.pair) if most is None else min(most, len(graph.pair))
        self.best = Trial(graph.no_bans())
        self.bound = 0.0
        # Trees cannot hold the riskiest route through a loop, so there the evaluator's routes are used.
        self.forest = Forest(graph, graph.cost, graph.risk * (not graph.has_risky_free_loop))
        # Of the last trial, by [shipment, site], with processing.
        self.costs = self.risks = np.empty((0, 0))
        self._last, self._own_work = self.best, 0.0
        self._guess = np.zeros(self.problem.site_count, dtype=bool)
        self._space = _space(self.problem)
        # The last of the carrier's problems that was solved, which many bans do not change.
        self._tables, self._exact, self._answer = np.empty(0), False, self.best

    @property
    def work(self) -> float:
        return self._own_work + self.forest.work

    @property
    def limits_bans(self) -> bool:
        return self.most_bans < len(self.graph.pair) and self.problem.bans_roads

    @property
    def gap(self) -> float:
        return relative_gap(self.best.risk, self.bound)

    @property
    def done(self) -> bool:
        return self.gap <= self.options.gap + ROUNDING

    def raise_bound(self, bound: float) -> None:
        if bound > self.bound:
            self.bound = bound
            self.options.report(self.best.risk, min(bound, self.best.risk))

    def check_time(self) -> None:
        if self.deadline.passed:
            raise OutOfTimeError(
                "The time ran out before any policy was found that keeps the caps and limits."
            )

    def reply(self, bans: Bools, *, keep: bool = False, rough: bool = False) -> Trial:
        """Try a policy. With `keep`, later trials are quick if they are like this one.

        A `rough` trial lets the carrier split shipments at full sites. It is a guide, and never a result.
        """
        self.check_time()
        problem, amount = self.problem, self.problem.shipments.amount[:, None]
        self._own_work += _TRIAL_WORK + problem.fits.size // 2
        cost, risk = self.forest.grow(bans)
        if self.graph.has_risky_free_loop:
            cost, risk = route_table(problem, self.graph.policy(bans), self.deadline)
        if keep:
            self.forest.keep()
        self.costs = np.where(problem.fits, amount * cost + problem.processing_cost, np.inf)
        self.risks = np.where(self.costs < np.inf, amount * risk + problem.facility_risk, 0.0)
        tables = np.stack([self.costs, self.risks, problem.facility_risk])
        if not np.array_equal(tables, self._tables) or not (rough or self._exact):
            self._tables, self._exact, self._answer = tables, not rough, self._solve(tables, rough=rough)
        self._last = replace(self._answer, bans=bans.copy())
        if self._exact:
            self.offer(self._last)
        return self._last

    def routes(self, site: Ints | None = None) -> Routes:
        """What the carrier would drive in the last trial: to these sites, or else to those that it chose."""
        graph, site = self.graph, self._last.site if site is None else site
        assert site is not None
        if not graph.has_risky_free_loop:
            return self.forest.routes(site)
        return graph.numbered(driven_routes(self.problem, graph.policy(self._last.bans), site))

    def idle(self) -> None:
        """Count a move that led to no trial, so that a search of such moves still ends."""
        self._own_work += _TRIAL_WORK

    def offer(self, trial: Trial) -> None:
        """Keep a policy if it is feasible and the safest yet, or as safe with fewer road bans."""
        if not trial.lawful or trial.risk > self.best.risk * (1 + ROUNDING):
            return
        count = self.graph.road_bans(trial.bans)
        safer = trial.risk < self.best.risk * (1 - ROUNDING)
        if count <= self.most_bans and (safer or count < self.graph.road_bans(self.best.bans)):
            self.best = trial
            self.options.report(trial.risk, min(self.bound, trial.risk))

    def _solve(self, tables: Floats, *, rough: bool) -> Trial:
        self.check_time()
        problem, reached, stranded = self.problem, tables[0] < np.inf, Trial(self.best.bans)
        if not reached.any(axis=1).all():
            return stranded
        usable = np.flatnonzero(reached.any(axis=0))
        own = np.ascontiguousarray(tables[:, :, usable])
        fixed = np.where(problem.required, 0.0, problem.fixed_cost)
        # The required sites are paid for in any case, but ties are a share of the whole cost.
        own[0, 0] += problem.fixed_cost[problem.required].sum()
        sites = np.stack([fixed[usable], problem.room[usable], problem.risk_room[usable]])
        stack = np.empty((len(usable) + 2, len(usable)), dtype=np.int64)
        stack[0] = np.where(sites[0] == 0, siting.OPEN, siting.FREE)
        stack[1] = np.where((sites[0] == 0) | self._guess[usable], siting.OPEN, siting.CLOSED)
        space = self._space._replace(keys=np.ascontiguousarray(self._space.keys[:, usable]))
        best, kept, rank = space.best, space.kept, np.argsort(own[0], axis=1, kind="stable")
        best[:] = np.inf, 0.0, 0.0, MOST_STEPS, rough
        siting.choose_sites(own, sites, problem.shipments.amount, rank, stack, space)
        self._own_work += (MOST_STEPS - best[siting.WORK]) / _STEPS_PER_WORK
        if best[siting.WORK] > 0:
            site = usable[kept] if best[siting.COST] < np.inf else None
        else:
            self._own_work += _HIGHS_WORK
            site, rough = worst_cheapest_plan(problem, tables[0], tables[1], self.deadline), False
        if site is None:
            return stranded
        self._guess = np.bincount(site, minlength=problem.site_count) > 0
        cost = best[siting.COST] if rough else plan_cost(problem, tables[0], site)
        risk = best[siting.RISK] if rough else at_sites(tables[1], site).sum()
        excess = float(np.maximum(site_risks(problem, site) - problem.risk_room, 0).sum())
        return Trial(
            stranded.bans, site, float(risk), float(cost), excess, excess == 0 and cost <= self.cost_limit
        )


def _space(problem: BanProblem) -> siting.Space:
    shipments, sites = problem.shipments, problem.site_count
    count, total, random = len(shipments), shipments.amount.sum(), np.random.default_rng(0)
    units = np.round(shipments.amount / 10 ** (np.floor(np.log10(total)) - 11)).astype(np.int64)
    # A site's load matters if it can be full, and its load of each hazmat if it can break its cap.
    factors = random.integers(2**62, size=(1 + len(problem.hazmats), sites)) * 2 + 1
    capped = problem.facility_risk.sum(axis=0) > problem.risk_room
    factor = np.where(capped, factors[1 + shipments.hazmat], factors[0] * (problem.room < total))
    return siting.Space(
        best=np.empty(5),
        kept=np.empty(count, dtype=np.int64),
        keys=units[:, None] * factor + random.integers(2**62, size=(count, 1)),
        floats=np.empty((12, max(sites, count) + 1)),
        ints=np.empty((6, max(sites, count) + 1), dtype=np.int64),
        share=np.empty((sites, count)),
        seen=np.zeros(_SLOTS + 1, dtype=np.int64),
        notes=np.empty((_SLOTS, 2)),
    )
