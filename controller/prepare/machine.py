"""Reads and writes the settings of ports. Preparing, undoing and rolling back are each one write.

| Setting | Value |
| --- | --- |
| `mtu` | The device's MTU, and the `mtu_request` of Open vSwitch or None |
| `qos` | `NOOP`, the id of a user's QoS record, or None |
| `queues` | The `tc` commands that make them |
| `bfd` | The interface's column of that name |
| `offload` | Whether the host at the far end leaves its checksums to the hardware |
| `receive_buffer`, `send_buffer` | Bytes. All ports share the second |
| `record` | The settings to which `--undo` returns |
"""

import json
from collections.abc import Iterable
from functools import cached_property
from typing import Any

from controller.prepare import peers, ports, qdiscs, tools
from controller.prepare.ports import NOOP, RECORD_KEY, Port
from topologies.emulation import buffers, shaping
from topologies.errors import MplsteError

Settings = dict[str, Any]
Changes = dict[str, Settings]
"""By the name of the interface."""


class Machine:
    """This machine's Open vSwitch at one moment."""

    def __init__(self) -> None:
        self._database = ports.read()
        self.ports = {port.name: port for port in self._database.ports}

    def read(self, port: Port, setting: str) -> Any:
        """None for a setting that the port does not have."""
        match setting:
            case "mtu":
                return port.device and [port.device["mtu"], port.mtu_request]
            case "queues":
                return port.device and ([] if port.ovs_owns_queues else qdiscs.read(port.name))
            case "offload":
                return port.far_end and port.far_end.offloads_checksums()
            case "receive_buffer":
                return self._buffers.get(port.name)
            case "send_buffer":
                return self._buffers.get(buffers.SENDER)
            case "qos" | "bfd" | "record":
                return getattr(port, setting)
        raise MplsteError(f"the record of {port.name} has {setting!r}, which is unknown here")

    def differences(self, wanted: Changes) -> tuple[Changes, Changes]:
        """The settings that are not as wanted: as they are, and as they should be."""
        old: Changes = {}
        new: Changes = {}
        for name in sorted(wanted.keys() & self.ports.keys()):
            for setting, value in wanted[name].items():
                now = self.read(self.ports[name], setting)
                if now != value and (now is not None or setting == "qos"):
                    old.setdefault(name, {})[setting] = now
                    new.setdefault(name, {})[setting] = value
        return old, new

    def change(self, old: Changes, new: Changes) -> None:
        """All of it, or nothing."""
        try:
            self._write(new)
        except BaseException as error:
            cause = str(error) or "interrupted"
            try:
                after = Machine()
                after._write(after.differences(old)[1])
            except (MplsteError, OSError) as second:
                raise MplsteError(
                    f"{cause}. Going back failed too: {second}. Run `mplste prepare --undo`"
                ) from None
            if isinstance(error, MplsteError | OSError):
                raise MplsteError(f"{cause}; nothing was changed") from None
            raise

    def _write(self, changes: Changes) -> None:
        def of(setting: str) -> dict[str, Any]:
            return {name: each[setting] for name, each in changes.items() if setting in each}

        # Before the database, as Open vSwitch then builds the queues of a user's QoS record.
        emptied = (name for name, lines in of("queues").items() if not lines)
        tools.batch("tc", (line for name in emptied for line in shaping.clear(name)))
        # The record is written first and removed last, so --undo also mends a run that was killed.
        self._transact(
            [
                *self._set_qos(of("qos")),
                *(_set(name, "mtu_request", mtu[1] or []) for name, mtu in of("mtu").items()),
                *(_set(name, "bfd", _map(bfd)) for name, bfd in of("bfd").items()),
                *(
                    _set(name, f"external_ids:{RECORD_KEY}", json.dumps(json.dumps(record)))
                    for name, record in of("record").items()
                    if record
                ),
            ]
        )
        # Open vSwitch only logs an MTU that the device refuses, and keeps one no longer requested.
        tools.batch("ip", (f"link set dev {name} mtu {mtu[0]}" for name, mtu in of("mtu").items()))
        rebuilt = ([*shaping.clear(name), *lines] for name, lines in of("queues").items() if lines)
        tools.batch("tc", (line for lines in rebuilt for line in lines))
        for name, on in of("offload").items():
            if far_end := self.ports[name].far_end:
                far_end.offload_checksums(on)
        sizes = of("receive_buffer")
        if shared := of("send_buffer"):
            sizes[buffers.SENDER] = min(shared.values())
        for pid in peers.switch_daemons() if sizes else ():
            buffers.resize(pid, sizes)
        forgotten = (name for name, record in of("record").items() if not record)
        self._transact(["remove", "Interface", n, "external_ids", RECORD_KEY] for n in forgotten)

    def _set_qos(self, wanted: dict[str, str | None]) -> list[list[str]]:
        """Without a QoS record that does nothing, Open vSwitch wipes the queues sooner or later."""
        steps, ours = [], self._database.our_qos
        if NOOP in wanted.values() and not ours:
            ours = "@noop"
            record = f"type={NOOP}", f"external_ids:{RECORD_KEY}=true"
            steps.append([f"--id={ours}", "create", "QoS", *record])
        for name, qos in wanted.items():
            target = ours if qos == NOOP else qos if qos in self._database.qos_ids else "[]"
            steps.append(["set", "Port", self.ports[name].port_name, f"qos={target}"])
        if wanted and ours and all(wanted.get(n, p.qos) != NOOP for n, p in self.ports.items()):
            steps.append(["destroy", "QoS", ours])
        return steps

    @staticmethod
    def _transact(steps: Iterable[list[str]]) -> None:
        if words := [word for step in steps for word in ("--", *step)]:
            ports.vsctl(*words)

    @cached_property
    def _buffers(self) -> dict[str, int]:
        try:
            return {k: v for pid in peers.switch_daemons() for k, v in buffers.sizes(pid).items()}
        except OSError:
            return {}


def _set(interface: str, column: str, value: object) -> list[str]:
    return ["set", "Interface", interface, f"{column}={value}"]


def _map(pairs: dict[str, str]) -> str:
    return "{" + ",".join(f"{json.dumps(k)}={json.dumps(v)}" for k, v in pairs.items()) + "}"
