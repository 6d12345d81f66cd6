"""The usual ways of doing each job, with the field's standard libraries."""

import time
from typing import Any


def drivable_xml(osm: str, xml: str) -> None:
    """osmnx reads only XML and filters no file, so this is done for it beforehand, untimed."""
    import osmium

    from geo.osm.classes import ROAD_CLASSES

    drivable = osmium.filter.TagFilter(*(("highway", name) for name in ROAD_CLASSES))
    with osmium.BackReferenceWriter(xml, osm) as writer:
        for way in osmium.FileProcessor(osm, osmium.osm.WAY).with_filter(drivable):
            writer.add(way)


def buffered_risk(xml: str, raster: str, bbox: list[float], radius_m: float) -> dict[str, Any]:
    """A graph from osmnx, a buffer for each road, and its people from exactextract."""
    import osmnx
    import rasterio
    from exactextract import exact_extract

    started = time.perf_counter()
    graph = osmnx.truncate.truncate_graph_bbox(osmnx.graph_from_xml(xml, retain_all=True), tuple(bbox))
    roads = osmnx.graph_to_gdfs(osmnx.convert.to_undirected(graph), nodes=False)
    with rasterio.open(raster) as people:
        buffers = roads.to_crs(people.crs).buffer(radius_m).to_frame("geometry").reset_index(drop=True)
        exposed = exact_extract(people, buffers, "sum", output="pandas")
    return {"seconds": time.perf_counter() - started, "roads": len(exposed)}


def networkx_matrices(plan: str, sites: list[int], customers: list[int]) -> dict[str, Any]:
    """Least costs and least risks between nodes. Only the searches are timed."""
    import networkx as nx

    graph = road_graph(plan)
    started = time.perf_counter()
    found = {
        weight: [
            [lengths[customer] for customer in customers]
            for lengths in (
                nx.single_source_dijkstra_path_length(graph, site, weight=weight) for site in sites
            )
        ]
        for weight in ("cost", "risk")
    }
    return {"seconds": time.perf_counter() - started, **found}


def road_graph(plan: str) -> Any:
    """The public roads of a plan as a DiGraph, networkx's quickest kind."""
    import networkx as nx
    import pyogrio

    roads = pyogrio.read_dataframe(plan, layer="roads", where="access_hazmat = 'yes' and barrier_hazmat = ''")
    graph = nx.DiGraph()
    for road in roads.itertuples():
        graph.add_node(road.from_node, place=road.geometry.coords[0])
        graph.add_node(road.to_node, place=road.geometry.coords[-1])
        for ends in [(road.from_node, road.to_node), (road.to_node, road.from_node)][: 2 - road.oneway]:
            best = graph.get_edge_data(*ends, {"cost": road.cost_hazmat, "risk": road.risk_hazmat})
            graph.add_edge(
                *ends, cost=min(best["cost"], road.cost_hazmat), risk=min(best["risk"], road.risk_hazmat)
            )
    return graph


def spopt_median(links: str, medians: int) -> dict[str, Any]:
    """The p-median of a network. Building and solving the model are timed."""
    import numpy as np
    import pandas as pd
    import pulp
    from scipy.sparse import csgraph
    from spopt.locate import PMedian

    table = pd.read_csv(links)
    costs = np.full((table[["from", "to"]].max().max(),) * 2, np.inf)
    np.minimum.at(costs, (table["from"] - 1, table["to"] - 1), table.cost)
    distance = csgraph.shortest_path(costs, directed=False)
    started = time.perf_counter()
    model = PMedian.from_cost_matrix(distance, np.ones(len(distance)), medians)
    model.solve(pulp.HiGHS(msg=False, gapRel=1e-6), results=False)
    return {"seconds": time.perf_counter() - started, "objective": model.problem.objective.value()}
