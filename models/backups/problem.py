"""The data of the backups model: a problem, a plan and its score."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from models.arrays import Bools, Floats, Ints

NO_SITE = -1


@dataclass(frozen=True, eq=False)
class Routes:
    """Cost or risk for one unit of demand; inf where there is no route."""

    out: Floats  # [customer, site], to the site
    home: Floats | None = None  # [customer, site], from the site; needed for round trips
    between: Floats | None = None  # [from site, to site]; needed under imperfect information


@dataclass(frozen=True, kw_only=True, eq=False)
class BackupProblem:
    site_ids: tuple[str, ...]
    customer_ids: tuple[str, ...]
    fixed_cost: Floats
    failure_probability: Floats
    unit_cost: Floats
    required: Bools
    excluded: Bools
    demand: Floats
    penalty: Floats
    cost: Routes
    risk: Routes | None = None  # reported, not optimised
    information: Literal["imperfect", "perfect"] = "imperfect"
    trips: Literal["round", "outbound"] = "round"
    depth: int = 4

    @property
    def ranks(self) -> int:
        """The longest chain that could be of use."""
        failure = self.failure_probability[~self.excluded]
        return min(self.depth, len(failure), int(np.count_nonzero(failure)) + 1)

    @property
    def drives_on(self) -> bool:
        """Whether a customer may drive from one site to another."""
        return self.information == "imperfect" and self.ranks > 1

    def legs(self, routes: Routes) -> tuple[Floats, Floats, Floats]:
        """Out, home and between, as this variant drives them."""
        home, between = routes.home if self.trips == "round" else None, routes.between
        return (
            routes.out,
            np.zeros(routes.out.shape) if home is None else home,
            np.broadcast_to(np.inf, (len(self.site_ids),) * 2) if between is None else between,
        )


@dataclass(frozen=True, kw_only=True, eq=False)
class BackupPlan:
    is_open: Bools
    chains: Ints  # [customer, rank]: sites in the order tried, padded with NO_SITE


@dataclass(frozen=True, kw_only=True, eq=False)
class BackupScore:
    """Expected values for one period."""

    cost: float
    fixed_cost: float
    travel_cost: float
    serving_cost: float
    penalty_cost: float
    expected_shortage: float
    risk: float | None
    reach_probability: Floats  # [customer, rank]: that all earlier sites fail; 0 beyond the chain
    unserved_probability: Floats
    customer_cost: Floats  # travel, serving and penalty
    site_demand: Floats  # served there
