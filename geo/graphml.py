"""A layer of roads as a directed graph in GraphML, with the attribute names of osmnx."""

import re
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import shapely

from geo.earth import wrap_degrees
from geo.markup import writable

if TYPE_CHECKING:
    from networkx import MultiDiGraph

_WHOLE_NUMBER = re.compile(r"0|-?[1-9][0-9]*")
_BRACKETED = re.compile(r"\[.*\]|\{.*\}", re.DOTALL)


def road_graph(roads: pd.DataFrame, hazmat: str, extra: Mapping[str, Any]) -> "MultiDiGraph":
    """An edge for each direction that the hazmat may drive. `extra` adds columns, a value for each road."""
    import networkx as nx

    table = _edge_table(roads, hazmat).assign(**extra)
    shapes = roads.geometry.to_numpy() if "geometry" in roads else None
    graph = nx.MultiDiGraph(hazmat=writable(hazmat))
    if shapes is not None:
        graph.graph |= {"crs": "epsg:4326", "simplified": True}
    is_open = (table["access"] != "no").to_numpy(bool)
    labels, ends = _node_numbers(roads, hazmat)
    labels, ends, table = labels[is_open], ends[is_open], table[is_open]
    nodes = [{"node": writable(label)} for label in labels.ravel()]
    if shapes is not None:
        shapes = shapes[is_open]
        points = np.column_stack([shapely.get_point(shapes, 0), shapely.get_point(shapes, -1)]).ravel()
        places = zip(
            wrap_degrees(shapely.get_x(points)).tolist(), shapely.get_y(points).tolist(), strict=True
        )
        nodes = [node | {"x": x, "y": y} for node, (x, y) in zip(nodes, places, strict=True)]
    graph.add_nodes_from(zip(ends.ravel().tolist(), nodes, strict=True))
    for is_reversed in (False, True):
        rows = ~table["oneway"].to_numpy(bool) if is_reversed else np.ones(len(table), bool)
        edges = table[rows].assign(reversed=is_reversed)
        if shapes is not None:
            lines = shapely.reverse(shapes[rows]) if is_reversed else shapes[rows]
            edges["geometry"] = shapely.to_wkt(lines, rounding_precision=7)
        pairs = ends[rows, :: -1 if is_reversed else 1].tolist()
        graph.add_edges_from(
            (*pair, _known(row)) for pair, row in zip(pairs, edges.to_dict("records"), strict=True)
        )
    return graph


def write_graphml(graph: "MultiDiGraph", path: Path, *, typed: bool) -> None:
    """osmnx loads only text, and networkx takes only numbers as weights, so one file cannot suit both."""
    import networkx as nx

    if not typed:
        graph = graph.copy()
        for values in (graph.graph, *graph.nodes.values(), *graph.edges.values()):
            values.update({name: _as_text(value) for name, value in values.items()})
    with path.open("wb") as file:
        nx.write_graphml_xml(graph, file, prettyprint=False)


def _edge_table(roads: pd.DataFrame, hazmat: str) -> pd.DataFrame:
    minutes = roads.get(f"minutes:{hazmat}", pd.Series(np.nan, roads.index)).fillna(
        roads.get("minutes", np.nan)
    )
    return pd.DataFrame(
        {
            "osmid": roads["osm_way_id"].astype("Int64"),
            **{name: roads[name] for name in ("road_id", "name", "highway", "oneway")},
            "length": roads["length_m"],
            "speed_kph": roads["speed_kmh"],
            "travel_time": (3.6 * roads["length_m"] / roads["speed_kmh"]).fillna(60 * minutes),
            **{name: roads[f"{name}_{hazmat}"] for name in ("access", "p", "kappa", "tau", "risk", "cost")},
        }
    )


def _node_numbers(roads: pd.DataFrame, hazmat: str) -> tuple[np.ndarray, np.ndarray]:
    """The name and the number of both ends of each road. osmnx insists on whole numbers."""
    labels = roads[["from_node", "to_node"]].astype(str).to_numpy(object)
    numbers, distinct = pd.factorize(labels.ravel())
    if all(_WHOLE_NUMBER.fullmatch(label) and len(label) < 18 for label in distinct):
        numbers = np.array(list(map(int, distinct)), dtype=np.int64)[numbers]
    ends = numbers.reshape(-1, 2)
    # Each road at a bollard gets an end of its own, so that no path passes.
    barrier = roads[f"barrier_{hazmat}"]
    blocked = np.column_stack([barrier.isin([side, "both"]) for side in ("from", "to")])
    ends[blocked] = ends.max(initial=0) + 1 + np.arange(blocked.sum())
    return labels, ends


def _known(row: dict[str, Any]) -> dict[str, Any]:
    return {
        name: writable(value) if isinstance(value, str) else value
        for name, value in row.items()
        if value is not None and value == value and value != ""
    }


def _as_text(value: object) -> str:
    """osmnx turns text in brackets into a list or a set, unless something follows it."""
    text = str(value)
    return f"{text} " if _BRACKETED.fullmatch(text) else text
