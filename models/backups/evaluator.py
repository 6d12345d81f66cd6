"""Check and score a plan, by listing the ways in which each customer's trip can end. Uses no solver."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from models.arrays import Floats, Ints
from models.backups.problem import NO_SITE, BackupPlan, BackupProblem, BackupScore, Routes
from models.errors import InvalidPlanError


@dataclass(frozen=True, kw_only=True, eq=False)
class Endings:
    """[customer, rank], for her whole demand, if she is served at that rank. The last column is unserved."""

    travel: Floats
    serving: Floats
    penalty: Floats
    shortage: Floats
    risk: Floats | None


def evaluate(problem: BackupProblem, plan: BackupPlan) -> BackupScore:
    """Raises InvalidPlanError if the plan breaks a rule."""
    ends, used = endings(problem, plan), plan.chains != NO_SITE
    fails = np.where(used, problem.failure_probability[plan.chains], 1.0)
    ones = np.ones((len(fails), 1))
    reach = np.cumprod(np.hstack([ones, fails]), axis=1)
    chance = reach * np.hstack([1 - fails, ones])
    fixed = float(problem.fixed_cost[plan.is_open].sum())
    travel, serving, penalty = (
        (chance * part).sum(axis=1) for part in (ends.travel, ends.serving, ends.penalty)
    )
    served = chance[:, :-1] * problem.demand[:, None]
    return BackupScore(
        cost=fixed + float((travel + serving + penalty).sum()),
        fixed_cost=fixed,
        travel_cost=float(travel.sum()),
        serving_cost=float(serving.sum()),
        penalty_cost=float(penalty.sum()),
        expected_shortage=float((chance * ends.shortage).sum()),
        risk=None if ends.risk is None else float((chance * ends.risk).sum()),
        reach_probability=reach[:, :-1] * used,
        unserved_probability=reach[:, -1],
        customer_cost=travel + serving + penalty,
        site_demand=np.bincount(plan.chains[used], served[used], len(plan.is_open)).astype(float),
    )


def endings(problem: BackupProblem, plan: BackupPlan) -> Endings:
    """Raises InvalidPlanError if the plan breaks a rule."""
    _check(problem, plan)
    chains, demand = plan.chains, problem.demand[:, None]
    travel = _driven(problem, problem.cost, chains)
    _refuse(problem.customer_ids, ~np.isfinite(travel).all(axis=1), "has a leg with no route")
    shortage, serving = np.zeros(travel.shape), np.zeros(travel.shape)
    shortage[:, -1] = problem.demand
    serving[:, :-1] = np.where(chains != NO_SITE, problem.unit_cost[chains], 0.0)
    risk = None if problem.risk is None else _driven(problem, problem.risk, chains)
    return Endings(
        travel=demand * travel,
        serving=demand * serving,
        penalty=shortage * problem.penalty[:, None],
        shortage=shortage,
        risk=demand * risk if risk is not None and np.isfinite(risk).all() else None,
    )


def _driven(problem: BackupProblem, routes: Routes, chains: Ints) -> Floats:
    """The sum over the legs driven, for each ending."""
    out, home, between = problem.legs(routes)
    totals, so_far = np.zeros((len(chains), chains.shape[1] + 1)), np.zeros(len(chains))
    for rank in range(chains.shape[1]):
        rows = np.flatnonzero(chains[:, rank] != NO_SITE)
        sites = chains[rows, rank]
        if problem.information == "perfect":
            totals[rows, rank] = out[rows, sites] + home[rows, sites]
        else:
            so_far[rows] += between[chains[rows, rank - 1], sites] if rank else out[rows, sites]
            # Whether or not her last site works, she has driven there and must drive home.
            totals[rows, rank] = totals[rows, -1] = so_far[rows] + home[rows, sites]
    return totals


def _check(problem: BackupProblem, plan: BackupPlan) -> None:
    chains, sites, customers = plan.chains, problem.site_ids, problem.customer_ids
    if plan.is_open.shape != (len(sites),) or chains.ndim != 2 or len(chains) != len(customers):
        raise InvalidPlanError("the plan's arrays do not fit the problem")
    _refuse(sites, problem.required & ~plan.is_open, "is required, but closed")
    _refuse(sites, problem.excluded & plan.is_open, "is excluded, but open")
    _refuse(customers, ((chains < NO_SITE) | (chains >= len(sites))).any(axis=1), "has an unknown site")
    used, ordered = chains != NO_SITE, np.sort(chains, axis=1)
    repeated = (ordered[:, 1:] == ordered[:, :-1]) & (ordered[:, 1:] != NO_SITE)
    _refuse(customers, (used[:, 1:] & ~used[:, :-1]).any(axis=1), "has a hole in its chain")
    _refuse(customers, used.sum(axis=1) > problem.depth, "has too long a chain")
    _refuse(customers, repeated.any(axis=1), "has a site twice")
    _refuse(customers, (used & ~plan.is_open[chains]).any(axis=1), "has a closed site")


def _refuse(ids: tuple[str, ...], broken: ArrayLike, fault: str) -> None:
    if np.any(broken):
        raise InvalidPlanError(f"{ids[int(np.argmax(broken))]} {fault}")
