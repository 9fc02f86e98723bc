"""A world's topology as a graph: what the emulator builds."""

import networkx as nx

from topologies.wiring import Role
from topologies.world import World

GROUND = (Role.GROUND, 0)
AFTER_RUN_S = 20.0  # The last requests are still open so long.


def topology_graph(world: World) -> nx.MultiGraph:
    """Nodes are (role, index). A radio edge, keyed by its resource, is ever in reach in the run."""
    network, graph = world.network, nx.MultiGraph()
    graph.add_nodes_from((Role.AIRCRAFT, index) for index in range(len(network.aircraft)))
    graph.add_edges_from(
        ((Role.ANCHOR, at), GROUND) for at in sorted(set(network.resource_anchor.tolist()))
    )
    slots = world.scenario.slots + round(AFTER_RUN_S / network.slot_s)
    pairs = set()
    for slot in range(min(slots, world.period_slots)):
        links = world.planned(slot)
        for aircraft in range(len(network.aircraft)):
            resources = links.resource[links.start[aircraft] : links.start[aircraft + 1]]
            pairs |= {(aircraft, resource) for resource in resources.tolist()}
    for aircraft, resource in sorted(pairs):
        anchor = (Role.ANCHOR, int(network.resource_anchor[resource]))
        graph.add_edge((Role.AIRCRAFT, aircraft), anchor, key=resource)
    return graph
