"""What can be said against a depot problem without solving it."""

from collections.abc import Iterator, Sequence

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from models.arrays import Bools
from models.depots.problem import DepotProblem
from models.errors import NoFeasiblePlanError, ProblemError
from models.solving import ROUNDING

MAX_PAIRS = 250_000  # sites × customers
MAX_DELIVERIES = 1_000_000  # rented depots² × customers
NAMES_SHOWN = 8

_SITE_FIGURES = ("fixed_cost", "capacity", "failure_probability", "unit_cost", "unit_risk")
_CUSTOMER_FIGURES = ("demand", "min_demand", "penalty")


def precheck(problem: DepotProblem) -> None:
    """Raise ProblemError if it is ill-posed or too large, NoFeasiblePlanError if plainly hopeless."""
    _check_shapes(problem)
    if faults := list(_faults(problem)):
        raise ProblemError("\n".join(faults))
    _check_size(problem)
    for find_reasons in (_unserved_customers, _short_capacity, _oversized_customers, _too_unreliable):
        if reasons := list(find_reasons(problem)):
            raise NoFeasiblePlanError("\n".join(reasons))


def figure(value: float) -> str:
    return f"{value:,.2f}".removesuffix(".00") if abs(value) >= 1000 else f"{value:.6g}"


def names(ids: Sequence[str], chosen: Bools) -> str:
    picked = [ids[index] for index in np.flatnonzero(chosen).tolist()]
    more = len(picked) - NAMES_SHOWN
    return ", ".join(picked[:NAMES_SHOWN]) + (f" and {more} more" if more > 0 else "")


def fewest_depots(problem: DepotProblem) -> int:
    """No plan rents fewer: the required sites, then the largest others until the demand is held."""
    limit = problem.stock_limit
    missing = problem.demand.sum() * (1 - ROUNDING) - limit[problem.required].sum()
    held = np.concatenate([[0.0], np.cumsum(np.sort(limit[~problem.required & ~problem.excluded])[::-1])])
    return int(problem.required.sum()) + min(int((held < missing).sum()), len(held) - 1)


def _check_shapes(problem: DepotProblem) -> None:
    sites, customers = len(problem.site_ids), len(problem.customer_ids)
    if not sites or not customers:
        raise ProblemError("the depot model needs at least one site and one customer")
    shapes: dict[str, tuple[int, ...]] = {
        **dict.fromkeys((*_SITE_FIGURES, "required", "excluded"), (sites,)),
        **dict.fromkeys(_CUSTOMER_FIGURES, (customers,)),
        **dict.fromkeys(("transport_cost", "transport_risk"), (sites, customers)),
    }
    for name, shape in shapes.items():
        if np.shape(getattr(problem, name)) != shape:
            raise ProblemError(f"{name} must have the shape {shape}, not {np.shape(getattr(problem, name))}")
    if problem.required.dtype != bool or problem.excluded.dtype != bool:
        raise ProblemError("required and excluded must be arrays of booleans")


def _faults(problem: DepotProblem) -> Iterator[str]:
    sites, customers, failure = problem.site_ids, problem.customer_ids, problem.failure_probability
    for ids, columns in ((sites, _SITE_FIGURES), (customers, _CUSTOMER_FIGURES)):
        for name in columns:
            values = getattr(problem, name)
            if (bad := ~(values >= 0) | (np.isinf(values) & (name != "capacity"))).any():
                yield f"{name} must be a finite number, 0 or more: correct it for {names(ids, bad)}"
    for name in ("transport_cost", "transport_risk"):
        if (bad := ~(getattr(problem, name) >= 0).all(axis=1)).any():
            yield f"{name} must be 0 or more: correct the routes from {names(sites, bad)}"
    if (bad := failure >= 1).any():
        yield f"failure_probability must be below 1: correct it for {names(sites, bad)}"
    if (bad := problem.min_demand > problem.demand * (1 + ROUNDING)).any():
        yield f"min_demand is above demand for {names(customers, bad)}: lower it"
    if (bad := problem.required & problem.excluded).any():
        yield f"a site cannot be both required and excluded: {names(sites, bad)}"
    if problem.budget is not None and not problem.budget >= 0:
        yield f"budget must be 0 or more, not {problem.budget}"
    if not 0 <= problem.budget_slack < np.inf:
        yield f"budget_slack must be a finite number, 0 or more, not {problem.budget_slack}"
    if problem.accounting not in ("exact", "published"):
        yield f'accounting must be "exact" or "published", not "{problem.accounting}"'
    if problem.accounting == "published" and failure.sum() > 1 + ROUNDING:
        yield (
            f"the failure probabilities of all sites add up to {figure(failure.sum())}, so the published "
            'accounting gives normal operation a negative weight: use accounting = "exact"'
        )


def _check_size(problem: DepotProblem) -> None:
    sites, customers = len(problem.site_ids), len(problem.customer_ids)
    if sites * customers > MAX_PAIRS:
        raise ProblemError(
            f"{sites:,} sites × {customers:,} customers is over the depot model's limit of {MAX_PAIRS:,} "
            "pairs: merge nearby customers or list fewer sites"
        )
    depots = fewest_depots(problem)
    if depots**2 * customers > MAX_DELIVERIES and problem.stock_limit.sum() >= problem.demand.sum():
        raise ProblemError(
            f"at least {depots:,} depots must be rented, and depots² × customers = {depots**2 * customers:,} "
            f"is over the limit of {MAX_DELIVERIES:,}: merge nearby customers or split the region"
        )


def _unserved_customers(problem: DepotProblem) -> Iterator[str]:
    suppliers, ids = problem.usable.sum(axis=0), problem.customer_ids
    if problem.excluded.all() and problem.demand.any():
        yield f"every site is excluded, but the demand is {figure(problem.demand.sum())}"
        return
    if (cut_off := (suppliers == 0) & (problem.demand > 0)).any():
        yield (
            f"no site that may be rented reaches {names(ids, cut_off)} "
            f"(demand {figure(problem.demand[cut_off].sum())}): add a site or a route"
        )
    dependent = (suppliers == 1) & (problem.least_supply > 0)
    for site in np.flatnonzero((problem.usable & dependent).any(axis=1))[:NAMES_SHOWN]:
        theirs = problem.usable[site] & dependent
        yield (
            f"only {problem.site_ids[site]} can supply {names(ids, theirs)}, so if it fails their min_demand "
            f"of {figure(problem.least_supply[theirs].sum())} is not met: add a second site or set "
            "min_demand to 0"
        )


def _islands(problem: DepotProblem) -> Iterator[tuple[Bools, Bools]]:
    """The sites and customers of each part of the network that no route joins to another."""
    pairs, count = sparse.csr_array(problem.usable), len(problem.site_ids)
    _, label = connected_components(sparse.block_array([[None, pairs], [pairs.T, None]]), directed=False)
    for island in np.unique(label[count:][problem.demand > 0]):
        yield label[:count] == island, label[count:] == island


def _short_capacity(problem: DepotProblem) -> Iterator[str]:
    islands = list(_islands(problem))
    for sites, customers in islands:
        where = f"for {names(problem.customer_ids, customers)}: " if len(islands) > 1 else ""
        demand, least = problem.demand[customers].sum(), problem.least_supply[customers].sum()
        capacity = np.where(sites, problem.capacity, 0.0)
        largest = int(np.argmax(capacity))
        left = np.delete(capacity, largest).sum()
        storable = np.minimum(capacity, demand - least).sum()
        if capacity.sum() < demand * (1 - ROUNDING):
            yield (
                f"{where}the demand is {figure(demand)}, but the capacity of "
                f"{names(problem.site_ids, sites)} is only {figure(capacity.sum())}: add capacity or sites"
            )
        elif left < least * (1 - ROUNDING):
            yield (
                f"{where}once the largest depot, {problem.site_ids[largest]}, fails, the capacity left is "
                f"{figure(left)}, but the minimum demands add up to {figure(least)}: add capacity elsewhere "
                "or lower min_demand"
            )
        elif storable < demand * (1 - ROUNDING):
            yield (
                f"{where}the depots stock the demand of {figure(demand)} and no more, and {figure(least)} "
                f"must survive any failure, so no depot may hold over {figure(demand - least)}; then the "
                f"sites hold only {figure(storable)} together: lower min_demand or add sites"
            )


def _oversized_customers(problem: DepotProblem) -> Iterator[str]:
    room = np.where(problem.usable, problem.capacity[:, None], 0.0)
    second = np.sort(np.vstack([room, np.zeros(room.shape[1])]), axis=0)[-2]
    spare = np.zeros(len(problem.demand))
    for _, customers in _islands(problem):
        spare[customers] = (problem.demand - problem.least_supply)[customers].sum()
    demand, least = problem.demand * (1 - ROUNDING), problem.least_supply * (1 - ROUNDING)
    oversized = (demand > np.minimum(room.max(axis=0), spare)) | (least > second)
    for customer in np.flatnonzero(oversized)[:NAMES_SHOWN]:
        name, needed = problem.customer_ids[customer], figure(problem.demand[customer])
        largest = int(np.argmax(room[:, customer]))
        if demand[customer] > room[largest, customer]:
            yield (
                f"{name} needs {needed} from one depot, but the largest that reaches it, "
                f"{problem.site_ids[largest]}, holds {figure(room[largest, customer])}: split the customer "
                "into several rows or add capacity"
            )
        elif demand[customer] > spare[customer]:
            yield (
                f"{name} needs {needed} from one depot, but a failure that loses more than "
                f"{figure(spare[customer])} leaves the minimum demands unmet: split the customer into "
                "several rows or lower min_demand"
            )
        else:
            yield (
                f"{name} needs at least {figure(problem.least_supply[customer])} while "
                f"{problem.site_ids[largest]} is down, but no other depot that reaches it holds over "
                f"{figure(second[customer])}: add capacity or lower its min_demand"
            )


def _too_unreliable(problem: DepotProblem) -> Iterator[str]:
    failure, required = problem.failure_probability, problem.required
    further = fewest_depots(problem) - int(required.sum())
    least = failure[required].sum() + np.sort(failure[~required & ~problem.excluded])[:further].sum()
    if least > 1 + ROUNDING:
        yield (
            f"at least {fewest_depots(problem)} depots must be rented, and their failure probabilities add "
            f"up to {figure(least)} or more; one depot fails at a time in this model, so the sum cannot pass "
            "1"
        )
