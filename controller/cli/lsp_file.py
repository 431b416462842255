"""The files that `mplste apply` takes: YAML or JSON with `lsps` and `vpns`, or CSV of LSPs."""

import difflib
import re
from collections import Counter
from collections.abc import Callable
from pathlib import Path
from typing import Any

from controller.cli.lsp_fields import FIELDS, FLAGS
from controller.core.base.spec import DemandSpec, checked
from controller.core.lsp.spec import LspSpec
from controller.core.vpn.spec import ClassSpec, SiteSpec, VpnSpec
from topologies.builder import clean_name
from topologies.errors import InputError, unknown
from topologies.formats.detect import format_of
from topologies.formats.documents import Mapping, parse_document
from topologies.formats.table import BANDWIDTH, FROM, TO, Columns, Table, find_table, no_header
from topologies.formats.text import at, boolean, read_text
from topologies.profiles import Profile
from topologies.units import exact_bandwidth

_COLUMNS: Columns = {
    "name": ("lsp", "lsp name"),
    "from": FROM,
    "to": TO,
    "bandwidth": BANDWIDTH,
    **dict.fromkeys((*FIELDS, *FLAGS), ()),
}
_NETWORK_KEYS = ("version", "name", "nodes", "links", "hosts", "demands")
_NUMBERS = ("setup_priority", "hold_priority", "max_hops", "max_delay")
_SECTION = re.compile(r"^[\"']?(lsps|vpns)[\"']? *:", re.MULTILINE)

Entry = tuple[str, Any]
"""Where in the file an LSP or a VPN stands, and its fields."""


def read_batch(path: Path, notify: Callable[[str], None]) -> dict[str, Any]:
    """The lists of a batch, each entry checked. A list that the file lacks is left out."""
    notes: list[str] = []
    with at(path):
        text = read_text(path, notes)
        if _SECTION.search(text) or text.strip() == "[]" or format_of(text) == "yaml":
            batch = _from_document(parse_document(text))
        else:
            batch = {"lsps": _checked(_from_table(text, notes))}
    if notes:
        notify(f"{path}: {'; '.join(notes)}")
    return batch


def _from_document(document: object) -> dict[str, Any]:
    if isinstance(document, list):
        return {"lsps": _checked(entries(document, "lsps"))}
    if not isinstance(document, Mapping):
        raise InputError("expected a list of LSPs under `lsps`, or of VPNs under `vpns`")
    document.check_keys(("lsps", "vpns", *_NETWORK_KEYS))
    if document.get("version", "1") != "1":
        raise InputError(f"version {document['version']} is not one that this mplste reads")
    batch = {}
    if "lsps" in document:
        batch["lsps"] = _checked(entries(document["lsps"], "lsps"))
    if "vpns" in document:
        batch["vpns"] = [spec.written() for spec in vpn_specs(document["vpns"])]
    if not batch:
        raise InputError("the file has no `lsps` or `vpns`; to delete all LSPs, write `lsps: []`")
    return batch


def vpn_specs(section: object) -> list[VpnSpec]:
    specs: dict[str, VpnSpec] = {}
    for place, fields in entries(section, "vpns"):
        with at(place):
            if not isinstance(fields, dict):
                raise InputError("a VPN needs a `name` and `sites`")
        _check_parts(fields)
        with at(place):
            spec = checked(VpnSpec, fields)
            if specs.setdefault(spec.name, spec) is not spec:
                raise InputError(f"there are two VPNs named {spec.name}")
    return list(specs.values())


def _check_parts(vpn: dict[str, Any]) -> None:
    """A VPN is long, so a fault in one of its parts is given that part's own line."""
    for key, model in (("sites", SiteSpec), ("classes", ClassSpec), ("demands", DemandSpec)):
        for part in vpn[key] if isinstance(vpn.get(key), list) else ():
            if isinstance(part, Mapping):
                with at(f"line {part.line}"):
                    checked(model, part)


def entries(section: object, key: str) -> list[Entry]:
    """A section is a list of mappings, or a mapping by name."""
    if isinstance(section, Mapping):
        named = [(section.lines[name], name, fields) for name, fields in section.items()]
        return [
            (f"line {line}", {"name": name, **fields} if isinstance(fields, Mapping) else fields)
            for line, name, fields in named
        ]
    if not isinstance(section, list):
        raise InputError(f"`{key}` must be a list; to delete them all, write `{key}: []`")
    return [
        (f"line {fields.line}" if isinstance(fields, Mapping) else f"{key}[{position}]", fields)
        for position, fields in enumerate(section)
    ]


def _from_table(text: str, notes: list[str]) -> list[Entry]:
    required = ("from", "to", "bandwidth")
    table = find_table(text, _COLUMNS, required) or find_table(
        text, _COLUMNS, ("from", "to", "profile")
    )
    if table is None:
        raise no_header(text, _COLUMNS, required)
    for heading in table.ignored:
        if heading.lower() == "vpn":
            raise InputError(
                "these are VPN demands, which `plan vpn` takes; to set VPNs up, list them with "
                "their sites under `vpns` in a YAML file"
            )
        # A misspelt constraint must not be dropped with a mere note.
        if difflib.get_close_matches(heading.lower().replace(" ", "_"), _COLUMNS, cutoff=0.8):
            raise InputError(unknown("column", heading, _COLUMNS))
        notes.append(f"ignored the column {heading!r}")
    found = []
    for line, row in table.rows:
        with at(f"line {line}"):
            found.append((f"line {line}", _row_fields(row, table)))
    if not found:
        # A cut-off export must not delete everything.
        raise InputError("the table has no rows; to delete all LSPs, apply a file with `lsps: []`")
    notes += table.notes
    return found


def _row_fields(row: dict[str, str], table: Table) -> dict[str, Any]:
    fields: dict[str, Any] = {}
    for column, cell in row.items():
        if not cell:
            continue
        if column in ("bandwidth", "profile"):
            amount = table.amount(cell, column)
            if isinstance(amount, Profile):
                fields["profile"] = str(amount)
            else:
                fields["bandwidth"] = exact_bandwidth(amount)
        elif column in FLAGS:
            fields[column] = boolean(cell, column)
        elif column in FIELDS:
            fields[column] = FIELDS[column].read(
                table.decimal(cell) if column in _NUMBERS else cell
            )
        else:
            fields[column] = clean_name(cell)
    return fields


def _checked(found: list[Entry]) -> list[dict[str, Any]]:
    """An LSP without a name is named by its ends, so that applying the file again finds it."""
    lsps: dict[str, dict[str, Any]] = {}
    unnamed: Counter[str] = Counter()
    for place, fields in found:
        with at(place):
            if not isinstance(fields, dict):
                raise InputError("an LSP needs `from`, `to` and `bandwidth`")
            if fields.get("name") is None:
                ends = f"{fields.get('from')}-{fields.get('to')}".replace("/", "_")
                unnamed[ends] += 1
                fields["name"] = ends if unnamed[ends] == 1 else f"{ends}-{unnamed[ends]}"
            spec = checked(LspSpec, fields)
            if spec.name in lsps:
                raise InputError(f"there are two LSPs named {spec.name}")
            lsps[spec.name] = spec.written()
    return list(lsps.values())
