"""A private Open vSwitch, with its database, sockets and logs in the sandbox's folder."""

import os
import re
import subprocess
from collections.abc import Iterable

from topologies.emulation import buffers, shaping
from topologies.emulation.requirements import TUN
from topologies.emulation.sandbox import Sandbox, favour
from topologies.emulation.waiting import wait_for
from topologies.errors import InputError, MplsteError, unknown

DATAPATHS = ("auto", "kernel", "user")
_LABELS = 3

# Three labels and a VLAN tag on a full-size packet, with room to spare.
CORE_MTU = 1600

Change = list[str]
"""One command of an `ovs-vsctl` transaction."""


class VSwitch:
    """The Open vSwitch daemons of one sandbox."""

    def __init__(self, sandbox: Sandbox, datapath: str = "auto") -> None:
        if datapath not in DATAPATHS:
            raise InputError(f"{unknown('datapath', datapath, DATAPATHS)}; use kernel or user")
        self._sandbox = sandbox
        self.notes: list[str] = []
        database, address = sandbox.folder / "conf.db", sandbox.folder / "db.sock"
        sandbox.run(["ovsdb-tool", "create", database])
        self._start("ovsdb-server", str(database), f"--remote=punix:{address}")
        self.vsctl([["--no-wait"], ["init"]])
        self._pid = self._start("ovs-vswitchd", f"unix:{address}")
        self.datapath = self._choose(datapath)

    def vsctl(self, changes: Iterable[Change]) -> str:
        """Make the changes in one transaction, and wait until the switch has them."""
        words = [word for change in changes for word in (*change, "--")]
        return self._sandbox.run(["ovs-vsctl", "--retry", "--timeout=100", *words]).stdout

    def add_bridge(self, name: str, dpid: int, controller: str | None) -> list[Change]:
        settings = [f"other_config:datapath-id={dpid:016x}", "other_config:disable-in-band=true"]
        changes = self.add_plain_bridge(name)
        changes.append(["set", "Bridge", name, "fail_mode=secure", *settings])
        return changes + (self.connect(name, controller) if controller else [])

    @staticmethod
    def connect(bridge: str, controller: str) -> list[Change]:
        """Several controllers have commas between them."""
        # The probe is slow so that a controller can be paused without losing its switches.
        timers = ["max_backoff=1000", "inactivity_probe=60000"]
        rows = {f"@c{n}-{bridge}": target for n, target in enumerate(controller.split(","))}
        return [
            *([f"--id={r}", "create", "Controller", f'target="{rows[r]}"', *timers] for r in rows),
            ["set", "Bridge", bridge, f"controller={','.join(rows)}"],
        ]

    def add_plain_bridge(self, name: str) -> list[Change]:
        """A learning switch."""
        kind = "system" if self.datapath == "kernel" else "netdev"
        settings = [f"datapath_type={kind}", "protocols=OpenFlow13"]
        return [["add-br", name], ["set", "Bridge", name, *settings]]

    @staticmethod
    def add_port(bridge: str, interface: str, number: int) -> list[Change]:
        # Without the no-op QoS, Open vSwitch wipes the queues that shape the link.
        return [
            [f"--id=@q{interface}", "create", "QoS", "type=linux-noop"],
            ["add-port", bridge, interface, f"qos=@q{interface}"],
            ["set", "Interface", interface, f"ofport_request={number}", f"mtu_request={CORE_MTU}"],
        ]

    @staticmethod
    def set_bfd(interface: str, interval_ms: int | None) -> Change:
        if not interval_ms:
            return ["clear", "Interface", interface, "bfd"]
        timers = [f"bfd:min_tx={interval_ms}", f"bfd:min_rx={interval_ms}"]
        return ["set", "Interface", interface, "bfd:enable=true", *timers]

    def bfd_is_up(self, interfaces: list[str]) -> bool:
        asked = (["get", "Interface", name, "bfd_status"] for name in interfaces)
        return self.vsctl(asked).count('forwarding="true"') == len(interfaces)

    def enlarge_buffers(self, bridge: str, port: int) -> None:
        """Of every port there is now. The one that is named must have our queues."""
        if self.datapath != "user":
            return
        found = buffers.sizes(self._pid)
        if buffers.SENDER not in found:
            # The switch opens that socket to send a frame, which the queues then drop.
            frame = f"0180c200000e{shaping.QUEUE_PROBE_MAC.replace(':', '')}88cc{'00' * 46}"
            packet = f"in_port=controller packet={frame} actions=output:{port}"
            self._sandbox.run(["ovs-ofctl", "-O", "OpenFlow13", "packet-out", bridge, packet])
        wanted = dict.fromkeys(found, buffers.RECEIVE_BYTES)
        buffers.resize(self._pid, wanted | {buffers.SENDER: buffers.SEND_BYTES})

    def _choose(self, wanted: str) -> str:
        if wanted != "user":
            labels = self._kernel_labels()
            if labels is not None and labels >= _LABELS:
                return "kernel"
            why = "this kernel has no openvswitch module"
            if labels is not None:
                why = (
                    f"this kernel's datapath can pop and swap {labels} of the {_LABELS} labels "
                    "that a packet may carry (Linux 5.5 can do all)"
                )
            if wanted == "kernel":
                raise MplsteError(f"{why}; use the user datapath")
            if labels is not None:
                self.notes.append(f"the switches run in userspace, as {why}")
        if not os.path.exists(TUN):
            needs = f"the user datapath needs {TUN} (modprobe tun)"
            raise MplsteError(", and ".join([*self.notes, needs]))
        return "user"

    def _kernel_labels(self) -> int | None:
        """The depth of stack that Open vSwitch finds by trying. None without a kernel datapath."""
        run = self._sandbox.run
        if run(["ovs-dpctl", "add-dp", "probe"], check=False).returncode:
            return None
        run(["ovs-dpctl", "del-dp", "probe"])
        self.vsctl([["add-br", "probe"]])
        features = run(["ovs-appctl", "dpif/show-dp-features", "probe"]).stdout
        self.vsctl([["del-br", "probe"]])
        depth = re.search(r"Max MPLS depth: (\d+)", features)
        return int(depth[1]) if depth else 0

    def _start(self, program: str, *arguments: str) -> int:
        log, pidfile = (self._sandbox.folder / f"{program}.{end}" for end in ("log", "pid"))
        command = [program, *arguments, "--pidfile", "-vsyslog:off", "-vconsole:info"]
        with log.open("w") as file:
            daemon = self._sandbox.spawn(command, stdout=file, stderr=subprocess.STDOUT)
        favour(daemon.pid)
        folder = self._sandbox.folder
        wait_for(
            lambda: (
                daemon.poll() is not None
                or (pidfile.exists() and any(folder.glob(f"{program}.*.ctl")))
            ),
            f"{program} to start",
        )
        if daemon.returncode is not None:
            raise MplsteError(f"{program} did not start: {log.read_text().strip()[-500:]}")
        return daemon.pid
