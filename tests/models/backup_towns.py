"""Seeded problems for tests. Their figures describe no real place."""

import numpy as np

from models.arrays import Floats
from models.backups.problem import BackupProblem, Routes


def town_problem(sites: int, customers: int, *, seed: int = 0, most_failure: float = 0.3) -> BackupProblem:
    """Sites in a few clusters on a unit square. Each direction of each route has a detour of its own."""
    random = np.random.default_rng(seed)
    towns = random.random((2 + sites // 4, 2))
    at_site, at_customer = (
        towns[np.arange(count) % len(towns)] + random.normal(0, 0.04, (count, 2))
        for count in (sites, customers)
    )

    def routes(origins: Floats, destinations: Floats) -> Floats:
        straight = np.linalg.norm(origins[:, None] - destinations, axis=2)
        return straight * random.uniform(1, 1.3, straight.shape)

    return BackupProblem(
        site_ids=tuple(f"S{site}" for site in range(sites)),
        customer_ids=tuple(f"C{customer}" for customer in range(customers)),
        fixed_cost=random.uniform(0.8, 1.2, sites) * customers / len(towns) / 3,
        failure_probability=random.uniform(0.5, 1, sites) * most_failure,
        unit_cost=random.uniform(0, 0.05, sites),
        required=np.zeros(sites, dtype=bool),
        excluded=np.zeros(sites, dtype=bool),
        demand=random.uniform(0.5, 1.5, customers),
        penalty=np.full(customers, 10.0),
        cost=Routes(routes(at_customer, at_site), routes(at_customer, at_site), routes(at_site, at_site)),
    )
