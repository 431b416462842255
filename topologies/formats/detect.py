"""Hand a file to the reader of its format."""

from pathlib import Path

from topologies.builder import NetworkBuilder
from topologies.errors import InputError
from topologies.formats import (
    csv_files,
    dot,
    gml,
    graphml,
    graphs,
    miniedit,
    native,
    pyntm,
    repetita,
    rocketfuel,
    sndlib,
    totem,
)
from topologies.formats.documents import Mapping, parse_document
from topologies.formats.options import Options
from topologies.formats.recognize import format_of as format_of
from topologies.formats.text import NPY, decode
from topologies.formats.traffic import Traffic
from topologies.formats.xml_tree import parse_xml

_NOT_TRAFFIC = {
    *(".md", ".png", ".svg", ".pdf", ".bak"),
    *(".py", ".gml", ".graphml", ".graph", ".dot", ".gv", ".mn", ".intra", ".cch"),
}
# The options that each format of demands has a use for.
_TAKES = {
    "csv": ("columns", "header", "unit", "order"),
    "array": ("unit", "order"),
    "pyntm": ("unit",),
    "repetita": ("order",),
}


class NotDemands(InputError):
    """The file is a network with no demands of its own."""


def read_network(text: str, builder: NetworkBuilder, options: Options, suffix: str = "") -> None:
    kind = _format(text, options)
    # With its routers renamed, only the name tells Rocketfuel's weights from capacities.
    if kind == "csv" and suffix.lower() == ".intra" and not options.columns:
        kind = "rocketfuel"
    options.allow(*(("columns", "header", "unit") if kind == "csv" else ("unit",)))
    match kind:
        case "xml":
            root = parse_xml(text)
            if root.tag == "graphml":
                graphml.read_network(root, builder, options)
            elif root.tag == "domain":
                options.allow()
                totem.read_network(root, builder)
            elif root.tag == "network":
                options.allow()
                sndlib.read_network(sndlib.parse_tree(root), builder)
            elif root.tag == "TrafficMatrixFile":
                raise InputError("the file has demands and no links; give it with --demands")
            else:
                raise InputError(f"XML with <{root.tag[:50]}> is not GraphML, SNDlib or TOTEM")
        case "sndlib":
            options.allow()
            sndlib.read_network(sndlib.parse_native(text), builder)
        case "repetita":
            options.allow()
            repetita.read_network(text, builder)
        case "gml":
            gml.read_network(text, builder, options)
        case "dot":
            dot.read_network(text, builder, options)
        case "pyntm":
            pyntm.read_network(text, builder, options)
        case "rocketfuel":
            options.allow()
            rocketfuel.read_links(text, builder)
        case "rocketfuel map":
            options.allow()
            rocketfuel.read_map(text, builder)
        case "array":
            raise InputError("the file is a list of lists, which can only be given as demands")
        case "yaml":
            document = _mapping(text)
            if graphs.is_node_link(document):
                graphs.read_node_link(document, builder, options)
            elif "switches" in document and {"application", "controllers"} & document.keys():
                options.allow()
                miniedit.read_network(document, builder)
            else:
                options.allow()
                native.read_network(document, builder)
                if keys := [key for key in native.SERVICES if document.get(key)]:
                    typed = parse_document(text, typed=True)
                    builder.services = {key: typed[key] for key in keys}
        case _:
            csv_files.read_network(text, builder, options)


def read_demands(data: bytes, traffic: Traffic) -> None:
    if data.startswith(NPY):
        from topologies.formats import arrays

        traffic.options.allow(*_TAKES["array"])
        arrays.read_npy(data, traffic)
        return
    text = decode(data, traffic.notes)
    kind = _format(text, traffic.options)
    traffic.options.allow(*_TAKES.get(kind, ()))
    match kind:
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
        case "pyntm":
            pyntm.read_demands(text, traffic)
        case "gml" | "dot" | "rocketfuel" | "rocketfuel map":
            raise NotDemands("the file is a network, and has no demands")
        case "array":
            from topologies.formats import arrays

            arrays.read_json(text, traffic)
        case "yaml":
            document = _mapping(text)
            if "links" in document and "demands" not in document:
                raise NotDemands("the file is a network, and has no demands")
            native.read_demands(document, traffic)
        case _:
            csv_files.read_demands(text, traffic)


def may_be_traffic(path: Path) -> bool:
    """Whether to read a file that stands in a folder of matrices."""
    name = path.name.lower().removesuffix(".gz")
    litter = name.startswith((".", "~$", "readme", "licen", "thumbs.db", "desktop.ini"))
    return not (litter or name.endswith("~") or Path(name).suffix in _NOT_TRAFFIC)


def _format(text: str, options: Options) -> str:
    """Whoever names the columns says that the file is a table."""
    return "csv" if options.columns else format_of(text)


def _mapping(text: str) -> Mapping:
    document = parse_document(text)
    if not isinstance(document, Mapping):
        raise InputError("expected keys such as 'links' or 'demands' at the top of the file")
    return document
