"""Recognize a file by its content, and hand it to its reader."""

import re
from pathlib import Path

from topologies.builder import NetworkBuilder
from topologies.errors import InputError
from topologies.formats import csv_files, gml, graphml, graphs, native, repetita, sndlib, totem
from topologies.formats.documents import Mapping, parse_document
from topologies.formats.traffic import Traffic
from topologies.formats.xml_tree import parse_xml

# Each is tried at the start of the text, once comments and empty lines are gone.
_OPENINGS = {
    "xml": r"<[?!\w]",
    "sndlib": r"\?SNDlib|(META|NODES|LINKS|DEMANDS) *\( *\)?$",
    "repetita": r"(NODES|DEMANDS)[ \t]+\d+$",
    "gml": r"(?i:(\w+[ \t]+(\"[^\"]*\"|[\d.]+)\s+){0,9}graph\s*\[)",
    "yaml": r"[{\[]\s*([\"'{\[\]}]|\w+ ?:)|---|%YAML",
}
_YAML_SECTION = re.compile(r"^[\"']?(nodes|links|demands)[\"']? *:( *$| *[\[{&#])", re.MULTILINE)
_YAML_BLOCK = re.compile(r"^\w+:( +[\[{&]| *\n(- |[^,;\t]*$))|^- +(\{|\w+: )", re.MULTILINE)
_NOT_TRAFFIC = {".md", ".png", ".svg", ".pdf", ".py", ".gml", ".graphml", ".graph", ".bak"}


class NotDemands(InputError):
    """The file is a network with no demands of its own."""


def format_of(text: str) -> str:
    """
    >>> format_of("graph [ ]"), format_of("# ours\\nlinks: []"), format_of("from,to")
    ('gml', 'yaml', 'csv')
    """
    lines = (line.strip() for line in text.lstrip()[:200_000].split("\n"))
    head = "\n".join(line for line in lines if line and not line.startswith("#"))
    if not head:
        raise InputError("the file is empty")
    for name, opening in _OPENINGS.items():
        if re.match(opening, head, re.MULTILINE):
            return name
    return "yaml" if _YAML_SECTION.search(head) or _YAML_BLOCK.search(head[:2000]) else "csv"


def read_network(text: str, builder: NetworkBuilder) -> None:
    match format_of(text):
        case "xml":
            root = parse_xml(text)
            if root.tag == "graphml":
                graphml.read_network(root, builder)
            elif root.tag == "domain":
                totem.read_network(root, builder)
            elif root.tag == "network":
                sndlib.read_network(sndlib.parse_tree(root), builder)
            elif root.tag == "TrafficMatrixFile":
                raise InputError("the file has demands and no links; give it with --demands")
            else:
                raise InputError(f"XML with <{root.tag[:50]}> is not GraphML, SNDlib or TOTEM")
        case "sndlib":
            sndlib.read_network(sndlib.parse_native(text), builder)
        case "repetita":
            repetita.read_network(text, builder)
        case "gml":
            gml.read_network(text, builder)
        case "yaml":
            document = _mapping(text)
            if "multigraph" in document:
                graphs.read_node_link(document, builder)
            else:
                native.read_network(document, builder)
                if keys := [key for key in native.SERVICES if document.get(key)]:
                    typed = parse_document(text, typed=True)
                    builder.services = {key: typed[key] for key in keys}
        case _:
            csv_files.read_network(text, builder)


def read_demands(text: str, traffic: Traffic) -> None:
    match format_of(text):
        case "xml":
            root = parse_xml(text)
            if root.tag == "TrafficMatrixFile":
                totem.read_demands(root, traffic)
            elif root.tag == "network":
                sndlib.read_demands(sndlib.parse_tree(root), traffic)
            elif root.tag in ("graphml", "domain"):
                raise NotDemands("the file is a network, and has no demands")
            else:
                raise InputError(f"XML with <{root.tag[:50]}> is not SNDlib or TOTEM")
        case "sndlib":
            sndlib.read_demands(sndlib.parse_native(text), traffic)
        case "repetita":
            repetita.read_demands(text, traffic)
        case "gml":
            raise NotDemands("the file is a network, and has no demands")
        case "yaml":
            document = _mapping(text)
            if "links" in document and "demands" not in document:
                raise NotDemands("the file is a network, and has no demands")
            native.read_demands(document, traffic)
        case _:
            csv_files.read_demands(text, traffic)


def may_be_traffic(path: Path) -> bool:
    """Whether to read a file that stands in a folder of matrices."""
    name = path.name.lower()
    litter = name.startswith((".", "~$", "readme", "licen", "thumbs.db", "desktop.ini"))
    return not (litter or name.endswith("~") or path.suffix.lower() in _NOT_TRAFFIC)


def _mapping(text: str) -> Mapping:
    document = parse_document(text)
    if not isinstance(document, Mapping):
        raise InputError("expected keys such as 'links' or 'demands' at the top of the file")
    return document
