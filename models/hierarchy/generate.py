"""Seeded problems for tests and benchmarks, with the ranges of table 1 in Zarrinpoor et al. (2016)."""

from typing import Literal

import numpy as np

from models.arrays import Bools
from models.hierarchy.problem import HierarchyProblem

Offering = Literal["nested", "single", "random", "all"]


def paper_problem(
    sites: int = 65,
    customers: int = 50,
    services: int = 8,
    levels: int = 6,
    *,
    depth: int = 2,
    seed: int = 0,
    offering: Offering = "nested",
    penalty: float = 1000.0,
) -> HierarchyProblem:
    """The default size is the paper's largest. Its table leaves `offering` and `penalty` open.

    - "nested": a level offers all that the levels before it do, and more, and costs more.
    - "single": each service has one level.
    - "random": each service has one level, and each other with probability 0.4.
    - "all": every level offers everything.
    """
    rng = np.random.default_rng(seed)
    max_open, fixed_cost = rng.integers(3, 16, levels), rng.uniform(1000, 7000, (sites, levels))
    return HierarchyProblem(
        site_ids=tuple(f"S{number + 1}" for number in range(sites)),
        customer_ids=tuple(f"C{number + 1}" for number in range(customers)),
        level_names=tuple(f"level{number + 1}" for number in range(levels)),
        service_names=tuple(f"service{number + 1}" for number in range(services)),
        max_open=max_open.astype(float),
        fixed_cost=np.sort(fixed_cost) if offering == "nested" else fixed_cost,
        capacity=rng.uniform(75, 150, (sites, services)),
        unit_cost=rng.uniform(50, 100, (sites, services)),
        failure_probability=rng.uniform(0, 1, sites),
        required=np.zeros(sites, dtype=bool),
        excluded=np.zeros(sites, dtype=bool),
        demand=rng.uniform(0, 10, (customers, services)),
        penalty=np.full((customers, services), float(penalty)),
        travel_cost=rng.uniform(100, 200, (customers, sites)),
        minutes=rng.uniform(0, 100, (customers, sites)),
        max_minutes=50.0,
        depth=depth,
        offers=_offers(offering, levels, services, rng),
    )


def _offers(offering: Offering, levels: int, services: int, rng: np.random.Generator) -> Bools:
    level, own = np.arange(levels)[:, None], np.arange(services) * levels // services
    return {
        "nested": level >= own,
        "single": level == own,
        "random": (level == rng.integers(levels, size=services)) | (rng.random((levels, services)) < 0.4),
        "all": np.ones((levels, services), dtype=bool),
    }[offering]
