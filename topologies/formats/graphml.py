"""GraphML, as the Internet Topology Zoo, NetworkX, Gephi and yEd write it."""

from topologies.builder import NetworkBuilder
from topologies.errors import InputError
from topologies.formats.graphs import GraphEdge, GraphNode, in_node_order, read_graph
from topologies.formats.options import Options
from topologies.formats.text import MAX_VALUES, at, check_size
from topologies.formats.xml_tree import Element

_YED = {"label": "data/*/NodeLabel", "x": "data/*/Geometry@x", "y": "data/*/Geometry@y"}


def read_network(root: Element, builder: NetworkBuilder, options: Options) -> None:
    graphs = list(root.all("graph"))
    if len(graphs) != 1:
        raise InputError(f"the file must hold one graph, not {len(graphs)}")
    if nested := graphs[0].first("node/graph") or graphs[0].first("hyperedge"):
        raise InputError(f"{nested.place}: nested graphs and hyperedges cannot be read")
    names = {key.get("@id"): key.get("@attr.name") or key.get("@id") for key in root.all("key")}
    defaults = {
        kind: {
            str(names[key.get("@id")]): key.get("default")
            for key in root.all("key")
            if key.get("@for") in (kind, "all", None) and key.get("default")
        }
        for kind in ("node", "edge")
    }
    inherited = sum(len(defaults.get(element.tag, ())) for element in graphs[0].children)
    check_size(inherited, MAX_VALUES, "values, defaults included")

    def attributes(element: Element) -> dict[str, str | None]:
        given = ((data.get("@key"), data.text) for data in element.all("data"))
        return defaults[element.tag] | {str(names.get(key, key)): text for key, text in given}

    nodes, edges = [], []
    for node in graphs[0].all("node"):
        with at(node.place):
            drawn = {name: node.get(path) for name, path in _YED.items()}
            nodes.append(GraphNode(node.place, node.need("@id"), drawn | attributes(node)))
    by_default = "true" if graphs[0].get("@edgedefault") == "directed" else "false"
    for edge in graphs[0].all("edge"):
        with at(edge.place):
            ends = edge.need("@source"), edge.need("@target")
            directed = (edge.get("@directed") or by_default) == "true"
            edges.append(GraphEdge(edge.place, *ends, directed, attributes(edge)))
    read_graph(nodes, in_node_order(nodes, edges), builder, options)
