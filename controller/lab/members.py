"""Two controllers and their etcd in a sandbox, handled as one `ControllerProcess` is."""

import socket
import subprocess
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress

from controller.lab.etcd import HOSTS, EtcdCluster
from controller.lab.process import ControllerProcess, listen
from mplste import Client
from topologies.emulation.network import OPENFLOW_ADDRESS
from topologies.emulation.sandbox import Sandbox
from topologies.emulation.waiting import wait_for
from topologies.errors import MplsteError

_STATUS_TIMEOUT_S = 1.0


class MemberProcess(ControllerProcess):
    """While it is dead its address refuses connections, as clients would find on a real machine."""

    def __init__(
        self,
        number: int,
        sandbox: Sandbox,
        listener: socket.socket,
        arguments: Sequence[object],
        python: str,
    ) -> None:
        super().__init__(sandbox, listener, arguments, python)
        host, port = OPENFLOW_ADDRESS.split(":")
        self.openflow_port = int(port) + number
        self.openflow_address = f"{host}:{self.openflow_port}"
        self.etcd_host = HOSTS[1 + number]
        self.log_file = sandbox.folder / f"controller{'-2' * number}.log"
        self._common = [*self._command, "--listen", self.openflow_address]

    @property
    def is_active(self) -> bool:
        with suppress(MplsteError):
            return bool(
                self.api.call("GET", "/v1/status", None, _STATUS_TIMEOUT_S)["role"] == "active"
            )
        return False

    def launch(self) -> None:
        if self._listener.fileno() < 0:
            self._listener = listen(self.port)
        with self._listener:
            self._command = [*self._common, "--api-fd", self._listener.fileno()]
            super().launch()


class Members:
    """`kill`, `pause` and `stop` are for the active member, and `start` and `resume` for all."""

    def __init__(
        self,
        sandbox: Sandbox,
        listener: socket.socket,
        arguments: Sequence[object] = (),
        python: str = sys.executable,
        etcd_size: int = 1,
    ) -> None:
        self._sandbox = sandbox
        self.etcd = EtcdCluster(sandbox, etcd_size)
        self.members = [
            MemberProcess(number, sandbox, each, arguments, python)
            for number, each in enumerate((listener, listen(0)))
        ]
        for member in self.members:
            member.arguments += ["--etcd", ",".join(self.etcd.urls_at(member.etcd_host))]
        self.port, self.log_file = self.members[0].port, self.members[0].log_file
        self.address = ",".join(member.address for member in self.members)
        self.api = Client(self.address)
        self.targets = ",".join(f"tcp:{member.openflow_address}" for member in self.members)
        """For the switches."""
        self._ended: set[MemberProcess] = set()

    @property
    def running(self) -> bool:
        return any(member.running for member in self.members)

    @property
    def process(self) -> "subprocess.Popen[str] | None":
        return self.active().process

    def active(self) -> MemberProcess:
        """Wait until there is one."""

        def found() -> MemberProcess | None:
            self.check()
            return next((member for member in self.members if member.is_active), None)

        return wait_for(found, "a member to become active")

    def launch(self) -> None:
        for member in self.members:
            if not member.running:
                self._ended.discard(member)
                member.launch()

    def wait_listening(self) -> None:
        for member in self.members:
            member.wait_listening()

    def start(self) -> None:
        self.launch()
        self.wait_listening()

    def pause(self) -> None:
        self.active().pause()

    def resume(self) -> None:
        for member in self.members:
            member.resume()

    def kill(self, member: MemberProcess | None = None) -> None:
        self._ended.add(member := member or self.active())
        member.kill()

    def stop(self, member: MemberProcess | None = None) -> None:
        self._ended.add(member := member or self.active())
        member.stop()

    @contextmanager
    def cut_off(self, member: MemberProcess) -> Iterator[None]:
        """Drop all that a member sends to etcd. It needs iptables."""
        rule = ["OUTPUT", "-d", member.etcd_host, "-j", "DROP"]
        self._sandbox.run(["iptables", "-A", *rule])
        try:
            yield
        finally:
            self._sandbox.run(["iptables", "-D", *rule])

    def wait(self) -> None:
        """Wait for as long as any runs, and raise the last words of one."""
        for member in self.members:
            if member.process:
                member.process.wait()
        self.members[-1].check()

    def check(self) -> None:
        """If one has ended unasked, or all have, raise its last words."""
        for member in self.members:
            if member not in self._ended or not self.running:
                member.check()
