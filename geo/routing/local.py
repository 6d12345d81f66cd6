"""Destination-only roads: usable to leave or reach a stop, never as a through route.

The core of a network is its largest part in which public roads lead everywhere and back. Whatever lies
outside it is local, and exists twice: once for leaving a stop and once for arriving. A route goes through
the leaving copy, the core and the arriving copy in that order, so it cannot leave the core and come back.
"""

import numpy as np

from geo.arrays import Bools, Floats, Ints
from geo.routing.arcs import Arcs


def layer_local_roads(arcs: Arcs, restricted: Bools, km: Floats, stop_node: Ints) -> tuple[Arcs, Ints]:
    """The new arcs, and each node's number for arriving. For leaving, and in the core, it keeps its own."""
    count = len(arcs.original)
    if not restricted.any():
        return arcs, np.arange(count)
    public = arcs.components("strong", ~restricted)
    inner = ~restricted & (public[arcs.tail] == public[arcs.head])
    size_km = np.bincount(public[arcs.tail[inner]], km[inner], public.max() + 1).astype(float)
    core = _cores(arcs, public, size_km)
    at_stop = np.isin(arcs.original, stop_node) & ~core
    useful = ~restricted | _needed_zones(arcs, restricted, public, at_stop)

    arriving = np.where(core, np.arange(count), count + np.arange(count))
    from_core, to_core = core[arcs.tail], core[arcs.head]
    same = np.flatnonzero(useful & (~from_core | (to_core & ~restricted)))
    inward = np.flatnonzero(useful & ~to_core)
    # A trip between two stops of one local area never touches the core.
    stops = np.flatnonzero(at_stop)
    layered = Arcs(
        np.concatenate([arcs.tail[same], arriving[arcs.tail[inward]], stops]),
        np.concatenate([arcs.head[same], arriving[arcs.head[inward]], arriving[stops]]),
        np.concatenate([arcs.source[same], arcs.source[inward], np.full(len(stops), -1)]),
        np.tile(arcs.original, 2),
    )
    return layered, arriving


def _cores(arcs: Arcs, public: Ints, size_km: Floats) -> Bools:
    """Whether each node is in the largest public part of its island."""
    island = arcs.components("weak")
    order = np.argsort(size_km[public], kind="stable")
    largest = np.zeros(island.max() + 1, dtype=np.int64)
    largest[island[order]] = public[order]
    return (public == largest[island]) & (size_km[public] > 0)


def _needed_zones(arcs: Arcs, restricted: Bools, public: Ints, at_stop: Bools) -> Bools:
    """Whether each arc is in a destination-only zone that holds a stop, or joins separate public parts."""
    zone = arcs.components("weak", restricted)
    gates = np.unique(np.concatenate([arcs.tail[~restricted], arcs.head[~restricted]]))
    contacts = np.unique(np.column_stack([zone[gates], public[gates]]), axis=0)
    needed = np.bincount(contacts[:, 0], minlength=zone.max() + 1) > 1
    needed[zone[at_stop]] = True
    return needed[zone[arcs.tail]]
