"""Tries each kind of rule on the switches, and says what works and what is lost."""

from collections.abc import Callable, Iterator, Mapping
from functools import partial
from typing import Annotated, Literal

from pydantic import Field
from typing_extensions import TypedDict

from controller.core.base.errors import NotFound
from controller.core.base.transaction import Reply
from controller.core.ted.switches import Switch
from controller.core.ted.topology import Topology
from controller.dataplane.capabilities import Capability, shortcomings
from controller.dataplane.mirror import Tried
from controller.dataplane.rules import Rule
from controller.dataplane.samples import RULE_KINDS, NoSample, RuleKind, SampleRules
from controller.dataplane.sync import Sync
from te_apps.request import Refused
from topologies.errors import unknown

Result = Literal["works", "missing", "fails", "untried"]


class KindView(TypedDict):
    """How one kind of rule has fared on a switch."""

    kind: str
    result: Annotated[
        Result,
        Field(description="`missing`: the switch says that it lacks it, and is run without it."),
    ]
    cause: Annotated[str | None, Field(description="Why it fails, or was not tried.")]
    lost: Annotated[str | None, Field(description="What is lost, if it is missing or fails.")]


class CheckedSwitch(TypedDict):
    """The kinds of rule on one switch."""

    name: str
    ok: Annotated[bool, Field(description="It could be checked, and no kind of rule fails.")]
    fault: Annotated[str | None, Field(description="Why it could not be checked.")]
    rules: list[KindView]


class CheckView(TypedDict):
    """What the switches accept."""

    ok: Annotated[bool, Field(description="Each of the switches is.")]
    switches: list[CheckedSwitch]


def check_switches(topology: Topology, sync: Sync, only: str | None, reply: Reply) -> None:
    """Reply with a `CheckView` of all switches, or of one. It waits for no other request."""
    switches, unfit = topology.switches, dict(topology.switches.unfit.values())
    names = list(dict.fromkeys([*(node.name for node in topology.listed_nodes()), *unfit]))
    if only is not None and only not in names:
        raise NotFound(unknown("switch", only, names))
    if not names:
        raise Refused("no switch has connected")
    names = names if only is None else [only]
    found: dict[str, CheckedSwitch] = {}

    def done(name: str, fault: str | None, rules: list[KindView]) -> None:
        ok = not fault and all(each["result"] != "fails" for each in rules)
        found[name] = {"name": name, "ok": ok, "fault": fault, "rules": rules}
        if len(found) == len(names):
            checked = [found[name] for name in names]
            reply(CheckView(ok=all(each["ok"] for each in checked), switches=checked), None)

    for name in names:
        if (switch := switches.by_name.get(name)) and switch.connected:
            _check(switch, sync, partial(done, name))
        else:
            done(name, unfit.get(name, switch.fault if switch else "is not connected"), [])


def _check(switch: Switch, sync: Sync, done: Callable[[str | None, list[KindView]], None]) -> None:
    maker = SampleRules(switch, switch.ports, sync.mirrors[switch.dpid].may_hold_number)
    lacks = shortcomings(switch.features)
    views: dict[RuleKind, KindView] = {}
    samples: dict[RuleKind, list[Rule]] = {}
    for kind in RULE_KINDS:
        if lack := _lack(kind, lacks):
            views[kind] = _view(kind, "missing", lost=lack)
            continue
        try:
            samples[kind] = list(kind.sample(maker))
        except NoSample as why:
            views[kind] = _view(kind, "untried", str(why))

    def judge(tried: Tried | None) -> None:
        if tried is None:
            done("lost its connection, or stopped answering, during the check", [])
            return
        for kind, rules in samples.items():
            cause = next(_faults(rules, tried), None)
            views[kind] = _view(kind, "fails", cause, kind.lost) if cause else _view(kind, "works")
        done(None, [views[kind] for kind in RULE_KINDS])

    sync.try_out(switch.dpid, [rule for rules in samples.values() for rule in rules], judge)


def _lack(kind: RuleKind, lacks: Mapping[Capability, str]) -> str | None:
    return next((f"it {lacks[each]}" for each in kind.needs if each in lacks), None)


def _faults(rules: list[Rule], tried: Tried) -> Iterator[str]:
    """A group or a meter comes before the flows that name it, and so does its fault."""
    for rule in rules:
        key = rule.key
        what = f"a flow in table {key.number}" if key.kind == "flow" else f"a {key.kind}"
        if key in tried.rejected:
            yield f"it refuses {what} ({tried.rejected[key]})"
        elif key not in tried.held:
            yield f"it accepts {what}, but does not list it"
        elif tried.held[key] != rule:
            yield f"it changes {what}"
        elif key in tried.undeleted:
            yield f"it refuses to delete {what} ({tried.undeleted[key]})"


def _view(
    kind: RuleKind, result: Result, cause: str | None = None, lost: str | None = None
) -> KindView:
    return {"kind": kind.name, "result": result, "cause": cause, "lost": lost}
