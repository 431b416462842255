"""A plan as a versioned JSON file. It holds its whole problem, and no figure to take on trust."""

import json
from dataclasses import asdict, replace
from pathlib import Path
from typing import Annotated

from pydantic import BaseModel, ConfigDict, Field, ValidationError

from te_apps.offline.hybrid.evaluation import assess
from te_apps.offline.hybrid.problem import Failure, Lsp, Plan, Problem
from te_apps.offline.limits import UNLIMITED, Limits
from te_apps.offline.solver import within_tolerance
from topologies.builder import MAX_METRIC
from topologies.errors import InputError
from topologies.formats.text import at, read_text, write_file
from topologies.model import Demand, Link, Network, Node
from topologies.units import MAX_BPS

FORMAT, VERSION = "mplste-hybrid-plan", 2

_Bps = Annotated[int, Field(ge=0, le=MAX_BPS)]


class _Strict(BaseModel):
    model_config = ConfigDict(extra="forbid", allow_inf_nan=False)


class _Pair(_Strict):
    src: str = Field(alias="from")
    dst: str = Field(alias="to")


class _Link(_Pair):
    capacity_bps: _Bps
    metric: int = Field(ge=1, le=MAX_METRIC)
    reverse: int | None
    delay_s: float = Field(0.0, ge=0)


class _Demand(_Pair):
    bandwidth_bps: _Bps


class _Lsp(_Demand):
    links: tuple[int, ...]
    share: float
    shortcut: bool = False


class _Failure(_Strict):
    name: str
    links: frozenset[int]


class _File(_Strict):
    """Version 1 lacks the keys that have defaults."""

    format: str
    version: int
    name: str
    lower_bound: float
    timed_out: bool
    lsps: list[_Lsp]
    nodes: list[str]
    links: list[_Link]
    demands: list[_Demand]
    failures: list[_Failure]
    bypasses: dict[int, tuple[int, ...]] | None
    background_bps: dict[int, _Bps]
    down: frozenset[int]
    shortcuts: bool = False
    limits: Limits = UNLIMITED
    max_lsps: Annotated[int, Field(ge=0)] | None = None
    target: Annotated[float, Field(gt=0)] | None = None


def save_plan(path: str | Path, problem: Problem, plan: Plan) -> None:
    network, bypasses = problem.network, problem.bypasses
    document = {
        "format": FORMAT,
        "version": VERSION,
        "name": network.name,
        "lower_bound": plan.lower_bound,
        "timed_out": plan.timed_out,
        "shortcuts": plan.shortcuts,
        "limits": {key: most for key, most in asdict(plan.limits).items() if most is not None},
        "max_lsps": plan.max_lsps,
        "target": plan.target,
        "lsps": [
            _entry(lsp, "bandwidth_bps", "share", "shortcut") | {"links": lsp.path}
            for lsp in plan.lsps
        ],
        "nodes": list(network.node_index),
        "links": [_entry(x, "capacity_bps", "metric", "reverse", "delay_s") for x in network.links],
        "demands": [_entry(d, "bandwidth_bps") for d in problem.demands],
        "failures": [{"name": f.name, "links": sorted(f.links)} for f in problem.failures],
        "bypasses": None if bypasses is None else {k: list(v) for k, v in bypasses.items()},
        "background_bps": dict(problem.background_bps),
        "down": sorted(problem.down),
    }
    fields = (f'"{key}": {_by_line(value)}' for key, value in document.items())
    write_file(Path(path), ("{\n" + ",\n".join(fields) + "\n}\n").encode())


def load_plan(path: str | Path) -> tuple[Problem, Plan]:
    """Read a plan back. Its loads are computed again from its LSPs."""
    with at(path):
        stored = _parse(read_text(Path(path)))
        problem = Problem(
            _network(stored),
            [Demand(d.src, d.dst, d.bandwidth_bps) for d in stored.demands],
            tuple(Failure(failure.name, failure.links) for failure in stored.failures),
            stored.bypasses,
            stored.background_bps,
            stored.down,
        )
        lsps = [
            Lsp(s.src, s.dst, s.links, s.bandwidth_bps, s.share, s.shortcut) for s in stored.lsps
        ]
        stored.limits.check(problem.network)
        plan = assess(problem, lsps)
        return problem, replace(
            plan,
            lower_bound=within_tolerance(stored.lower_bound, plan.after.peak),
            timed_out=stored.timed_out,
            shortcuts=stored.shortcuts or plan.shortcuts,
            limits=stored.limits,
            max_lsps=stored.max_lsps,
            target=stored.target,
        )


def _entry(pair: Link | Demand | Lsp, *fields: str) -> dict[str, object]:
    return {"from": pair.src, "to": pair.dst, **{name: getattr(pair, name) for name in fields}}


def _by_line(value: object) -> str:
    """JSON with one record a line, which reads and compares well."""
    if isinstance(value, list) and value and isinstance(value[0], dict):
        return "[\n  " + ",\n  ".join(json.dumps(row, ensure_ascii=False) for row in value) + "\n]"
    return json.dumps(value, ensure_ascii=False)


def _parse(text: str) -> _File:
    try:
        document = json.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"not a plan file, as it is not valid JSON: {error}") from None
    if not isinstance(document, dict) or document.get("format") != FORMAT:
        raise InputError("not a plan file; `mplste plan hybrid --output FILE` writes one")
    if (version := document.get("version")) not in (1, VERSION):
        raise InputError(f"the plan has version {version!r}, and this mplste reads 1 and {VERSION}")
    try:
        return _File.model_validate(document)
    except ValidationError as error:
        first = error.errors()[0]
        raise InputError(f"{'.'.join(map(str, first['loc']))}: {first['msg'].lower()}") from None


def _network(stored: _File) -> Network:
    links = tuple(
        Link(number, x.src, x.dst, x.capacity_bps, x.metric, x.delay_s, reverse=x.reverse)
        for number, x in enumerate(stored.links)
    )
    network = Network(tuple(map(Node, dict.fromkeys(stored.nodes))), links, name=stored.name)
    ways = {(link.id, link.reverse, link.src, link.dst) for link in links}
    for link in links:
        with at(f"links.{link.id}"):
            if network.index_of(link.src) == network.index_of(link.dst):
                raise InputError("the link ends where it starts")
            if link.reverse is not None and (link.reverse, link.id, link.dst, link.src) not in ways:
                raise InputError(f"link {link.reverse} is not its reverse")
    return network
