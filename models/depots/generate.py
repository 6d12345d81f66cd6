"""Seeded depot problems for tests and benchmarks. Every figure is an assumption."""

import numpy as np

from models.arrays import Floats
from models.depots.problem import DepotProblem

CITY_KM = 30.0


def city_problem(sites: int, customers: int, *, seed: int = 0) -> DepotProblem:
    """Customers in clusters on a square. Cost follows distance; risk also follows the crowding on the way.

    About a third of the sites are needed to hold the demand, and rent is about half of the least cost.
    """
    rng = np.random.default_rng(seed)
    centres = rng.uniform(0.15, 0.85, (5, 2)) * CITY_KM
    site_at = rng.uniform(0, CITY_KM, (sites, 2))
    customer_at = centres[rng.integers(len(centres), size=customers)] + rng.normal(0, 4, (customers, 2))
    km = 0.5 + 1.3 * np.linalg.norm(site_at[:, None] - customer_at, axis=2)

    def crowding(points: Floats) -> Floats:
        return 0.3 + np.exp(-((points[..., None, :] - centres) ** 2).sum(axis=-1) / 30).sum(axis=-1)

    on_the_way = np.mean(
        [crowding(t * site_at[:, None] + (1 - t) * customer_at) for t in (0.1, 0.5, 0.9)], axis=0
    )
    demand = rng.integers(3, 13, customers).astype(float)
    usual_stock = demand.sum() / max(2.5, sites / 3.5)
    capacity = np.ceil(usual_stock * rng.uniform(0.8, 1.3, sites))
    return DepotProblem(
        site_ids=tuple(f"S{number + 1}" for number in range(sites)),
        customer_ids=tuple(f"C{number + 1}" for number in range(customers)),
        fixed_cost=np.round(capacity * rng.uniform(80, 130, sites)),
        capacity=capacity,
        failure_probability=np.round(rng.uniform(0.01, 0.05, sites), 3),
        unit_cost=rng.integers(10, 16, sites).astype(float),
        unit_risk=1e-6 * crowding(site_at),
        required=np.zeros(sites, dtype=bool),
        excluded=np.zeros(sites, dtype=bool),
        demand=demand,
        min_demand=np.floor(demand * rng.uniform(0.25, 0.5, customers)),
        penalty=10 * rng.integers(30, 39, customers).astype(float),
        transport_cost=10 * km,
        transport_risk=1e-6 * km * on_the_way,
    )
