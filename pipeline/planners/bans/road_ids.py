"""Find the roads that an id means, on a map that may have changed since the id was written."""

import re
from collections import defaultdict
from collections.abc import Sequence
from functools import cached_property

_OSM_ID = re.compile(r"(-?\d+)_(-?\d+)_(-?\d+)(?:_\d+)?")


class RoadFinder:
    """OSM ids are WAY_FIRSTNODE_LASTNODE, and change when a junction comes or goes."""

    def __init__(self, road_ids: Sequence[str], *, osm: bool) -> None:
        self._number, self._osm = {name: road for road, name in enumerate(road_ids)}, osm

    def find(self, name: str) -> list[int]:
        """The road of this id, or else its pieces, or else the road that it has become part of."""
        if name in self._number:
            return [self._number[name]]
        if not self._osm or not (parts := _OSM_ID.fullmatch(name)):
            return []
        way, first, last = parts.groups()
        own = self._ways.get(way, [])
        if pieces := _between(own, first, last) or _between(own, last, first):
            return pieces
        if longer := [road for start, end, road in own if start == first or end == last]:
            return longer
        # The way was cut in two, and this part has a new id.
        same = [road for roads in self._ways.values() for *ends, road in roads if {*ends} == {first, last}]
        return same if len(same) == 1 else []

    @cached_property
    def _ways(self) -> dict[str, list[tuple[str, str, int]]]:
        ways = defaultdict(list)
        for name, road in self._number.items():
            if parts := _OSM_ID.fullmatch(name):
                ways[parts[1]].append((parts[2], parts[3], road))
        return ways


def _between(pieces: list[tuple[str, str, int]], first: str, last: str) -> list[int]:
    """The pieces of one way that lead from one node to another."""
    onward, node, found = {start: (end, road) for start, end, road in pieces}, first, []
    while node in onward:
        node, road = onward.pop(node)
        found.append(road)
        if node == last:
            return found
    return []
