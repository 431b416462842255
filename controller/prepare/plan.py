"""What each local port should have, given the controller's links."""

import math
from dataclasses import dataclass, field
from typing import Any

from controller.prepare import qdiscs
from controller.prepare.machine import Changes, Machine, Settings
from controller.prepare.ports import NOOP, Port
from topologies.emulation import buffers, shaping
from topologies.emulation.requirements import MPLS_GSO, has_module, is_loaded
from topologies.errors import MplsteError
from topologies.units import format_bandwidth

_LABELS_BYTES = 3 * 4
_HEADROOM_BYTES = 100
# tc prints a rate to three or four digits.
_SAME_RATE = 0.002

End = tuple[int, int]
"""A datapath id and a port number."""


@dataclass
class Plan:
    """The settings that differ, as they are and as they will be."""

    old: Changes = field(default_factory=dict)
    new: Changes = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    modules: list[str] = field(default_factory=list)
    """To be loaded. They stay, as do those that the kernel loads by itself for the queues."""


def core_ports(status: Any, switches: Any, links: Any) -> dict[End, float]:
    """With the bit/s that each sends at, or 0 where the controller does not say."""
    dpids = {switch["name"]: switch["dpid"] for switch in switches}
    found = [link for link in links if link["from_port"] and link["to_port"]]
    rates = {(dpids[link["to"]], link["to_port"]): 0.0 for link in found}
    for link in found:
        rates[dpids[link["from"]], link["from_port"]] = link["capacity_bps"] * status["rate_scale"]
    return rates


def preparation(
    machine: Machine, dpids: set[int], core: dict[End, float], mtu: int, bfd_ms: int | None
) -> Plan:
    if not (local := [port for port in machine.ports.values() if port.dpid in dpids]):
        raise MplsteError(
            "no bridge of this machine's Open vSwitch is connected to that controller; "
            "run this where the switches are, once they are up"
        )
    plan, wanted = Plan(), {}
    cannot_segment = any(not port.userspace for port in local) and not is_loaded(MPLS_GSO)
    if cannot_segment and has_module(MPLS_GSO):
        plan.modules, cannot_segment = [MPLS_GSO], False
    for port in local:
        rate = core.get((port.dpid or 0, port.number))
        settings = wanted[port.name] = dict[str, Any]()
        if rate is not None and bfd_ms:
            timers = dict.fromkeys(("min_tx", "min_rx"), str(bfd_ms))
            settings["bfd"] = port.bfd | {"enable": "true", **timers}
        if port.device is None:
            if rate is not None:
                plan.notes.append(f"{port.name} is no Linux device, so it gets no MTU or queues")
            continue
        if rate is not None:
            settings |= _mtu(port.device, mtu) | _queues(machine, port, rate, plan.notes)
        if port.userspace:
            settings |= _userspace(machine, port, rate is not None, plan.notes)
        elif cannot_segment and rate is None:
            settings["offload"] = False
            plan.notes.append(
                f"this kernel has no {MPLS_GSO} to segment TCP under a label, so hosts on veths "
                "must do without offloads; on other ports to hosts, run `ethtool -K PORT gro off`"
            )
    plan.old, plan.new = machine.differences(wanted)
    for name, old in plan.old.items():
        record = machine.ports[name].record
        kept = old | record
        if "queues" in old and not qdiscs.are_ours(old["queues"]):
            # Also when someone has replaced ours since the last run.
            qdiscs.require_restorable(name, old["queues"])
            kept["queues"] = old["queues"]
        old["record"], plan.new[name]["record"] = record, kept
    plan.notes = list(dict.fromkeys(plan.notes))
    return plan


def undoing(machine: Machine) -> Plan:
    wanted = {n: {**port.record, "record": {}} for n, port in machine.ports.items() if port.record}
    for name, settings in wanted.items():
        now = machine.read(machine.ports[name], "queues") if "queues" in settings else None
        if now and not qdiscs.are_ours(now):
            settings["queues"] = now
    old, new = machine.differences(wanted)
    for name, settings in new.items():
        # Open vSwitch wipes the queues when a port loses its QoS record.
        if "qos" in settings and (queues := wanted[name].get("queues")):
            old[name].setdefault("queues", queues)
            settings["queues"] = queues
    return Plan(old, new)


def _mtu(device: dict[str, Any], hosts: int) -> Settings:
    mtu = min(hosts + _HEADROOM_BYTES, device.get("max_mtu") or math.inf)
    return {} if device["mtu"] >= min(hosts + _LABELS_BYTES, mtu) else {"mtu": [mtu, mtu]}


def _queues(machine: Machine, port: Port, rate: float, notes: list[str]) -> Settings:
    if not rate:
        notes.append(f"{port.name} gets no queues, as the controller knows no capacity for it")
        return {}
    now = machine.read(port, "queues")
    ours = qdiscs.are_ours(now)
    original = port.record.get("queues", now) if ours else now
    rate, own = max(rate, shaping.SLOWEST_BPS), qdiscs.rate_bps(original)
    if own and own < rate * (1 - _SAME_RATE):
        # Without a network file, a veth's capacity is 10G whatever its TCLink says.
        notes.append(
            f"{port.name} stays shaped to {format_bandwidth(own)}, but the controller may reserve "
            f"{format_bandwidth(rate)} there; give the link its capacity in the network file"
        )
        rate = own
    if ours and math.isclose(present := qdiscs.rate_bps(now) or 0, rate, rel_tol=_SAME_RATE):
        rate = present
    settings: Settings = {"queues": shaping.shape(port.name, rate, qdiscs.netem(original))}
    return settings | ({"qos": NOOP} if port.qos is None or port.ovs_owns_queues else {})


def _userspace(machine: Machine, port: Port, is_core: bool, notes: list[str]) -> Settings:
    # This datapath never fills in a checksum that a host has left to the hardware.
    settings: Settings = {} if is_core else {"offload": False}
    if is_core:
        settings["send_buffer"] = buffers.SEND_BYTES
        if machine.read(port, "send_buffer") is None:
            notes.append(f"full links can make others drop: {buffers.OUT_OF_REACH}")
    size = machine.read(port, "receive_buffer") or 0
    return settings | {"receive_buffer": max(size, buffers.RECEIVE_BYTES)}
