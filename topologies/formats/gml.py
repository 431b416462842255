"""GML, as the Internet Topology Zoo, NetworkX and yEd write it."""

import html
import re
from dataclasses import dataclass, field
from typing import Any

from topologies.builder import NetworkBuilder
from topologies.errors import InputError
from topologies.formats.graphs import GraphEdge, GraphNode, in_node_order, read_graph
from topologies.formats.options import Options
from topologies.formats.text import MAX_DEPTH, MAX_VALUES, check_size

_TOKEN = re.compile(r'"[^"]*"|#[^\n]*|[\[\]\n"]|[^\s\[\]"]+')
_KEY = re.compile(r"[^\W\d][\w.-]*")


@dataclass(slots=True)
class _Block:
    key: str
    line: int
    values: dict[str, Any] = field(default_factory=dict)
    blocks: list["_Block"] = field(default_factory=list)

    def need(self, key: str) -> str:
        if key not in self.values:
            raise InputError(f"line {self.line}: the {self.key} has no {key!r}")
        return str(self.values[key])


def read_network(text: str, builder: NetworkBuilder, options: Options) -> None:
    graphs = [block for block in _parse(text).blocks if block.key == "graph"]
    if len(graphs) != 1:
        raise InputError(f"the file must hold one graph, not {len(graphs)}")
    directed = graphs[0].values.get("directed") == "1"
    nodes, edges = [], []
    for block in graphs[0].blocks:
        place = f"line {block.line}"
        if block.key == "node":
            drawn = next((inner.values for inner in block.blocks if inner.key == "graphics"), {})
            nodes.append(GraphNode(place, block.need("id"), drawn | block.values))
        elif block.key == "edge":
            ends = block.need("source"), block.need("target")
            edges.append(GraphEdge(place, *ends, directed, block.values))
    read_graph(nodes, in_node_order(nodes, edges), builder, options)


def _parse(text: str) -> _Block:
    # NetworkX's reader refuses the Zoo's parallel edges, and recurses without a limit.
    check_size(text.count("["), MAX_VALUES, "values")
    stack = [_Block("", 0)]
    key = ""
    line = 1
    for count, found in enumerate(_TOKEN.finditer(text)):
        token = found[0]
        if count > 3 * MAX_VALUES:
            raise InputError(f"line {line}: more than the limit of {MAX_VALUES:,} values")
        if token == "\n":
            line += 1
        elif token[0] == "#":
            continue
        elif token == '"':
            raise InputError(f"line {line}: a quote is left open")
        elif not key:
            if token == "]" and len(stack) > 1:
                stack.pop()
            elif _KEY.fullmatch(token):
                key = token.lower()
            else:
                raise InputError(f"line {line}: expected a key, not {token[:50]!r}")
        elif token == "[":
            if len(stack) > MAX_DEPTH:
                raise InputError(f"line {line}: nested deeper than the limit of {MAX_DEPTH} levels")
            stack[-1].blocks.append(block := _Block(key, line))
            stack.append(block)
            key = ""
        elif token == "]":
            raise InputError(f"line {line}: {key[:50]!r} has no value")
        else:
            _set(stack[-1].values, key, token)
            line += token.count("\n")
            key = ""
    if len(stack) > 1 or key:
        raise InputError(f"line {stack[-1].line or line}: never closed; is the file cut short?")
    return stack[0]


def _set(values: dict[str, Any], key: str, token: str) -> None:
    value = re.sub(r"&#?\w{1,30};", lambda entity: html.unescape(entity[0]), token.strip('"'))
    # NetworkX writes a list as a repeated key, after a marker if it has one item.
    if key not in ("srlgs", "colors"):
        values[key] = value
    elif value != "_networkx_list_start":
        values.setdefault(key, []).extend(re.findall(r"[^\s,;]+", value.strip("[]")))
