"""The cheapest chain of backup sites for each customer, where using a site has a price."""

from models.chains.kernel import NO_SITE
from models.chains.pricing import (
    Chains,
    Tolls,
    Trips,
    best_chains,
    search,
    trips_by_trial,
    trips_direct,
)

__all__ = ["NO_SITE", "Chains", "Tolls", "Trips", "best_chains", "search", "trips_by_trial", "trips_direct"]
