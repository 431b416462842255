"""Graphviz's DOT language, as YATES and NetworkX write it."""

import re
import warnings
from itertools import product
from typing import Any

from topologies.builder import MAX_CABLES, NetworkBuilder
from topologies.errors import InputError
from topologies.formats.graphs import GraphEdge, GraphNode, read_graph
from topologies.formats.hosts import add_hosts, check_switches
from topologies.formats.options import Options
from topologies.formats.text import MAX_VALUES, check_size

# pydot reads about 30,000 characters a second, and a subgraph several times over.
MAX_CHARACTERS = 1_000_000
_PER_LEVEL = 3

_TOKEN = re.compile(
    r""" "(?:\\.|[^"\\])*+"? | <(?:[^<>]|<[^<>]*+>)*+> | /\*.*?(?:\*/|\Z) | (?://|\#)[^\n]*
    | [{}\[\];] | -[->]
    | =\s*(\.?\d[\w.]*+(?:(?<=[eE])[+-]\d+)?)  # Unquoted, 10Gbps would be split and lose its unit.
    | \b(name|src|dst|self|obj_dict)(?=\s*=)  # Unquoted, these clash with pydot's own arguments.
    """,
    re.DOTALL | re.VERBOSE,
)
_NODE_ID = re.compile(r'"(?:\\.|[^"\\])*"|[^:]*', re.DOTALL)

Attributes = dict[str, str]


def read_network(text: str, builder: NetworkBuilder, options: Options) -> None:
    """Nodes go by their ids, as a label is for the picture."""
    root = _parse(text)
    graph = _Graph(root["type"] == "digraph", bool(root["strict"]))
    graph.walk(root, {}, {})
    hosts = {n: given.get("ip") for n, given in graph.nodes.items() if given.get("type") == "host"}
    check_switches(len(graph.nodes) - len(hosts), len(hosts))
    nodes = [
        GraphNode(f"node {name[:50]!r}", name, given | {"label": name})
        for name, given in graph.nodes.items()
        if name not in hosts
    ]
    edges, access = [], {}
    for a, b, given in graph.edges.values():
        if a in hosts or b in hosts:
            access[frozenset((a, b))] = a, b
            continue
        directed = graph.directed and given.get("dir") not in ("both", "none")
        a, b = (b, a) if given.get("dir") == "back" else (a, b)
        given = given | {"linklabel": given.get("label", "")}
        edges.append(GraphEdge(f"edge {a[:50]!r}-{b[:50]!r}", a, b, directed, given))
    weight = "cost" if any("cost" in edge.attributes for edge in edges) else "weight"
    read_graph(nodes, edges, builder, options, weight)
    add_hosts(hosts, access.values(), builder)


def _parse(text: str) -> Any:
    check_size(len(text), MAX_CHARACTERS, "characters of Graphviz")
    work = depth = seen = 0
    for token in _TOKEN.finditer(text):
        work += (token.end() - seen) * _PER_LEVEL ** max(depth - 1, 0)
        seen, depth = token.end(), max(0, depth + (token[0] == "{") - (token[0] == "}"))
        check_size(work, MAX_CHARACTERS, "characters of Graphviz, where nested ones count more")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # pydot uses names that pyparsing has deprecated.
        from pydot.dot_parser import graphparser
        from pyparsing import ParseBaseException
    try:
        # pydot's own entry point prints its errors, and ignores what follows a graph.
        graphs = graphparser.parse_string(_for_pydot(text), parse_all=True)
    except ParseBaseException as error:
        near = error.line[error.col - 1 :][:30]
        cause = f"from {near!r} on" if near else "as it ends too soon"
        raise InputError(f"line {error.lineno}: not valid Graphviz, {cause}") from None
    if len(graphs) != 1:
        raise InputError(f"the file must hold one graph, not {len(graphs)}")
    _check_arrows(text, graphs[0].get_type())
    return graphs[0].obj_dict


def _for_pydot(text: str) -> str:
    """The same graph, without the forms that pydot refuses or misreads."""
    in_list = False

    def rewrite(token: re.Match[str]) -> str:
        nonlocal in_list
        in_list = token[0] == "[" or (in_list and token[0] != "]")
        if in_list and token[0] == ";":
            return ","
        word = token[1] or token[2]
        return token[0].replace(word, f'"{word}"') if word and not word.isdigit() else token[0]

    return _TOKEN.sub(rewrite, text)


def _check_arrows(text: str, kind: str) -> None:
    """pydot takes either for the other, so a link would gain or lose a direction unseen."""
    right, wrong = ("->", "--") if kind == "digraph" else ("--", "->")
    for token in _TOKEN.finditer(text):
        if token[0] == wrong:
            line = text.count("\n", 0, token.start()) + 1
            raise InputError(f"line {line}: the edges of a {kind} are {right}, not {wrong}")


class _Graph:
    """Nodes and edges with their defaults filled in, which pydot leaves to its caller."""

    def __init__(self, directed: bool, strict: bool) -> None:
        self.directed, self._strict = directed, strict
        self.nodes: dict[str, Attributes] = {}
        self.edges: dict[object, tuple[str, str, Attributes]] = {}
        self._values = 0

    def walk(self, graph: Any, for_nodes: Attributes, for_edges: Attributes) -> list[str]:
        """Take in a graph or a subgraph, and return its nodes."""
        inside: dict[str, None] = {}
        for kind, statement in _statements(graph):
            given = _attributes(statement)
            if kind == "subgraphs":
                inside |= dict.fromkeys(self.walk(statement, for_nodes, for_edges))
            elif kind == "edges":
                tails, heads = (
                    [self._node(end, for_nodes)]
                    if isinstance(end, str)
                    else self.walk(end, for_nodes, for_edges)
                    for end in statement["points"]
                )
                inside |= dict.fromkeys(tails + heads)
                for a, b in product(tails, heads):
                    self._edge(a, b, for_edges, given)
            elif (keyword := statement["name"].lower()) == "node":
                for_nodes = for_nodes | given
            elif keyword == "edge":
                for_edges = for_edges | given
            elif keyword != "graph":
                inside[name := self._node(statement["name"], for_nodes)] = None
                self.nodes[name] |= given
        return list(inside)

    def _node(self, written: str, defaults: Attributes) -> str:
        found = _NODE_ID.match(written)  # Without its port.
        if (name := _plain(found[0] if found else written)) not in self.nodes:
            self.nodes[name] = self._counted(dict(defaults))
        return name

    def _edge(self, a: str, b: str, defaults: Attributes, given: Attributes) -> None:
        check_size(len(self.edges), MAX_CABLES, "edges")
        ends = (a, b) if self.directed else frozenset((a, b))
        # In a strict graph, an edge that is named again is the same edge.
        key = ends if self._strict else len(self.edges)
        a, b, before = self.edges.get(key, (a, b, defaults))
        self.edges[key] = a, b, self._counted(before | given)

    def _counted(self, attributes: Attributes) -> Attributes:
        self._values += 1 + len(attributes)
        check_size(self._values, MAX_VALUES, "values, defaults included")
        return attributes


def _statements(graph: Any) -> list[tuple[str, Any]]:
    found = (
        (kind, statement)
        for kind in ("nodes", "edges", "subgraphs")
        for group in graph[kind].values()
        for statement in group
    )
    return sorted(found, key=lambda each: each[1]["sequence"])


def _attributes(statement: Any) -> Attributes:
    given = {}
    for key, value in statement["attributes"].items():
        if value is None:
            raise InputError(
                f"the attribute {key[:50]!r} has no value; put quotes around a value with a space"
            )
        given[_plain(key).lower()] = _plain(value)
    return given


def _plain(written: str) -> str:
    return written[1:-1].replace('\\"', '"') if written.startswith('"') else written
