"""Reads the rules back for `verify` and `lsp trace`, whose work is then done off the loop."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any

from controller.core.views import protected_hops
from controller.core.vpn import probes
from controller.dataplane.rules import Key, Rule
from controller.dataplane.verify import WARNINGS, Expected, Finding, Probe, Snapshot, Verifier
from te_apps.request import Refused

if TYPE_CHECKING:
    from controller.core.core import Core

Checker = Callable[[], dict[str, Any]]
"""Works on a snapshot alone, so any thread may call it."""


def verify(core: "Core", done: Callable[[Checker], None]) -> None:
    """Call when the core is settled, as in a command's report."""
    lsps = core.lsps.by_name
    down = [Finding("down", name, lsp.reason) for name, lsp in lsps.items() if not lsp.placement]
    down += (Finding("down", f"VPN {name}", why) for name, why in core.vpns.faults.items())
    entrances = {name: _entrance(core, name) for name in core.forwarding.class_of}
    expected = [_expected(core, *each) for each in entrances.items() if _is_steered(core, each[0])]
    counts = {"lsps": len(expected), "vpns": len(core.vpns.by_name)}
    for name in sorted(core.vpns.riders.keys() & core.forwarding.entries.keys()):
        counts["lsps"] += 1
        for position, (subject, probe) in enumerate(probes.through(core, name)):
            demand = _expected(core, name, probe)
            # The LSP's lack of a bypass is said once, and not for each VPN on it.
            wants = demand.wants_protection and not position
            expected.append(demand._replace(name=subject, wants_protection=wants))
    borders = probes.borders(core)
    dpids = [dpid for dpid, switch in core.switches.items() if switch.connected]

    def check(snapshot: Snapshot) -> None:
        done(partial(_verdict, replace(snapshot, borders=borders), down, counts))

    _read(core, dpids, expected, check)


def trace_lsp(core: "Core", name: str, done: Callable[[Checker], None]) -> None:
    lsp = core.lsps.get(name)
    if lsp.placement is None:
        raise Refused(f"LSP {name} is down: {lsp.reason}")
    expected = _expected(core, name, _entrance(core, name))
    dpids = [*(dpid for dpid, _ in expected.hops), expected.egress]
    _read(core, dpids, [expected], lambda snapshot: done(partial(_hop_by_hop, snapshot)))


def _is_steered(core: "Core", name: str) -> bool:
    """A switch that cannot split flows leaves all but one LSP of a class without traffic."""
    traffic = core.forwarding.class_of[name]
    features = core.switches[traffic.ingress].features
    return len(core.forwarding.members[traffic]) == 1 or (features.select and features.chaining)


def _entrance(core: "Core", name: str) -> Key | Probe:
    if name not in core.vpns.riders:
        return core.forwarding.steering_keys[core.forwarding.class_of[name]]
    for _, probe in probes.through(core, name):
        return probe
    raise Refused(f"no packet of its VPNs can enter LSP {name}")


def _expected(core: "Core", name: str, entrance: Key | Probe) -> Expected:
    lsp, ends = core.lsps.by_name[name], core.topology.ends
    assert lsp.placement is not None
    return Expected(
        name,
        tuple(ends[link][0] for link in lsp.placement.path),
        tuple(protected_hops(core, lsp.placement)),
        lsp.spec.protection != "none",
        ends[lsp.placement.path[-1]][1][0],
        core.forwarding.entries[name].labels[0],
        entrance,
    )


def _read(
    core: "Core", dpids: list[int], lsps: list[Expected], done: Callable[[Snapshot], None]
) -> None:
    cables = core.topology.cables
    snapshot = Snapshot(
        {dpid: switch.name for dpid, switch in core.switches.items()},
        {a: b for cable in cables for a, b in (cable.ends, cable.ends[::-1])},
        frozenset(end for cable in cables if not cable.up for end in cable.ends),
        {d: {key: wanted.rule for key, wanted in core.program.wanted[d].items()} for d in dpids},
        frozenset(core.sync.leaving()),
        lsps,
        {},
    )

    def arrived(dpid: int, rules: tuple[Rule, ...] | None) -> None:
        snapshot.found[dpid] = rules
        if len(snapshot.found) == len(dpids):
            done(snapshot)

    if not dpids:
        done(snapshot)
    for dpid in dpids:
        core.sync.read(dpid, partial(arrived, dpid))


def _verdict(snapshot: Snapshot, known: list[Finding], counts: dict[str, int]) -> dict[str, Any]:
    verifier = Verifier(snapshot)
    findings = [*verifier.findings(), *known]
    faults = [finding._asdict() for finding in findings if finding.kind not in WARNINGS]
    return {
        "ok": not faults,
        "switches": len(snapshot.found),
        "rules": sum(len(rules or ()) for rules in snapshot.found.values()),
        **counts,
        "traces": verifier.traces,
        "faults": faults,
        "warnings": [finding._asdict() for finding in findings if finding.kind in WARNINGS],
    }


def _hop_by_hop(snapshot: Snapshot) -> dict[str, Any]:
    verifier, lsp = Verifier(snapshot), snapshot.lsps[0]
    walks = verifier.walk(lsp)
    fault = verifier.fault(lsp, walks, working=True)
    hops, arriving = [], list[int]()
    for position, hop in enumerate(walks[0].hops):
        leaving = [label.label for label in hop.labels]
        is_last = position == len(walks[0].hops) - 1
        growth = len(leaving) - len(arriving)
        action = "push" if growth > 0 else "pop" if growth < 0 else "swap"
        hops.append(
            {
                "node": snapshot.names[hop.dpid],
                "in_port": hop.in_port if position else None,
                "in_labels": arriving,
                "action": "drop" if is_last and fault else action,
                "out_labels": leaving,
                "out_port": None if is_last else hop.out_port,
            }
        )
        arriving = leaving
    return {"name": lsp.name, "delivered": not fault, "fault": fault and fault[1], "hops": hops}
