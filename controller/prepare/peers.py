"""Processes and network namespaces that the switch's ports lead to."""

import os
import socket
import struct
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from controller.prepare import tools
from topologies.emulation.namespaces import in_namespaces
from topologies.errors import MplsteError

HERE = Path("/proc/self/ns/net")

_RTM_GETNSID, _NETNSA_NSID, _NETNSA_FD, _REQUEST = 90, 1, 3, 1
_HEADER = struct.Struct("=IHHIIBxxx")
_ATTRIBUTE = struct.Struct("=HHi")


@dataclass(frozen=True)
class FarEnd:
    """The other end of a veth: a host's interface."""

    namespace: Path
    index: int

    def offloads_checksums(self) -> bool:
        return "tx-checksumming: on" in self._ethtool("-k")

    def offload_checksums(self, on: bool) -> None:
        self._ethtool("-K", "tx", "on" if on else "off")

    def _ethtool(self, option: str, *more: str) -> str:
        try:
            return in_namespaces(
                [self.namespace],
                lambda: tools.run("ethtool", option, socket.if_indextoname(self.index), *more),
            )
        except OSError as error:
            raise MplsteError(f"cannot reach the host at {self.namespace}: {error}") from None


def namespaces() -> dict[int, Path]:
    """The networks that ours has links to, by the id that `ip link` shows."""
    found: dict[int, Path] = {}
    files = [*Path("/run/netns").glob("*"), *(each / "ns/net" for each in _processes())]
    with socket.socket(socket.AF_NETLINK, socket.SOCK_RAW, socket.NETLINK_ROUTE) as kernel:
        kernel.settimeout(5)
        for file in files:
            # A process may end at any time.
            with suppress(OSError), file.open("rb") as handle:
                size = _HEADER.size + _ATTRIBUTE.size
                header = _HEADER.pack(size, _RTM_GETNSID, _REQUEST, 0, 0, socket.AF_UNSPEC)
                kernel.send(header + _ATTRIBUTE.pack(_ATTRIBUTE.size, _NETNSA_FD, handle.fileno()))
                _, kind, number = _ATTRIBUTE.unpack_from(kernel.recv(4096), _HEADER.size)
                if kind == _NETNSA_NSID and number >= 0:
                    found.setdefault(number, file)
    return found


def switch_daemons() -> list[int]:
    """The ids of `ovs-vswitchd` and its monitor in this network. Those of labs are in others."""
    found = []
    for process in _processes():
        with suppress(OSError):
            is_switch = (process / "comm").read_text().strip() == "ovs-vswitchd"
            if is_switch and os.path.samefile(process / "ns/net", HERE):
                found.append(int(process.name))
    return found


def _processes() -> list[Path]:
    """The oldest first, as a rule: a host's shell outlives the commands that it runs."""
    return sorted(Path("/proc").glob("[0-9]*"), key=lambda folder: int(folder.name))
