"""A private etcd on a sandbox's loopback."""

import json
import shutil
import signal
import subprocess
from collections.abc import Sequence
from pathlib import Path

from topologies.emulation.sandbox import Sandbox
from topologies.emulation.waiting import wait_for
from topologies.errors import MplsteError

_HOST, _FIRST_PORT = "127.0.0.1", 2379
HOSTS = (_HOST, "127.0.0.2", "127.0.0.3")
"""Each controller has an address of etcd to itself, so that it alone can be cut off."""


class EtcdCluster:
    """It ends with the sandbox. `tls` are etcd's options for serving clients over TLS."""

    def __init__(self, sandbox: Sandbox, size: int = 1, tls: Sequence[object] = ()) -> None:
        if not shutil.which("etcd", path=sandbox.env["PATH"]):
            raise MplsteError("a standby needs etcd: apt-get install etcd-server")
        self.ports = [_FIRST_PORT + 2 * member for member in range(size)]
        self._sandbox, self._tls = sandbox, tls
        self.urls = self.urls_at(_HOST)
        self._processes: dict[int, subprocess.Popen[str]] = {}
        self.start()

    def urls_at(self, host: str) -> list[str]:
        return [f"{'https' if self._tls else 'http'}://{host}:{port}" for port in self.ports]

    def start(self) -> None:
        """Start every member that is not running, with the data that it had."""
        peers = {f"e{n}": f"http://{_HOST}:{port + 1}" for n, port in enumerate(self.ports)}
        for member, (name, peer) in enumerate(peers.items()):
            if not self.is_running(member):
                listen = ",".join(self.urls_at(host)[member] for host in HOSTS)
                command = [
                    *("etcd", "--name", name, "--data-dir", self._sandbox.folder / f"etcd-{name}"),
                    *("--listen-client-urls", listen),
                    *("--advertise-client-urls", self.urls[member]),
                    *("--listen-peer-urls", peer, "--initial-advertise-peer-urls", peer),
                    *("--initial-cluster", ",".join(map("=".join, peers.items()))),
                    *self._tls,
                ]
                with self._log(member).open("w") as log:
                    self._processes[member] = self._sandbox.spawn(command, stdout=log, stderr=log)
        wait_for(lambda: all(map(self._serves, range(len(self.ports)))), "etcd to start", 60)

    def is_running(self, member: int) -> bool:
        return member in self._processes and self._processes[member].poll() is None

    def leader(self) -> int | None:
        """The member that leads etcd itself."""
        for member in filter(self.is_running, range(len(self.urls))):
            asked = ["--noproxy", "*", "-d", "{}", f"{self.urls[member]}/v3/maintenance/status"]
            status = json.loads(self._sandbox.run(["curl", "-s", *asked]).stdout)
            if status.get("leader", "") == status.get("header", {}).get("member_id"):
                return member
        return None

    def kill(self, member: int) -> None:
        self._processes[member].send_signal(signal.SIGKILL)
        self._processes[member].wait()

    def _serves(self, member: int) -> bool:
        """It listens long before it has a leader."""
        log = self._log(member).read_text(errors="replace")
        if not self.is_running(member):
            raise MplsteError(f"etcd has ended:\n{log[-2000:]}")
        return "ready to serve client requests" in log

    def _log(self, member: int) -> Path:
        return self._sandbox.folder / f"etcd-{member}.log"
