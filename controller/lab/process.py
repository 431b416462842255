"""The controller as a process in a sandbox."""

import errno
import signal
import socket
import subprocess
import sys
from collections.abc import Sequence

from controller.cli.client import Client
from topologies.emulation.network import OPENFLOW_ADDRESS
from topologies.emulation.sandbox import Sandbox, python_module
from topologies.emulation.waiting import wait_for
from topologies.errors import InputError, MplsteError

USUAL_PORT = 8080

_LOOPBACK = "127.0.0.1"
# A first start compiles the path search.
_START_TIMEOUT_S = 120


def listen(port: int | None) -> socket.socket:
    """A socket on this machine's loopback. None is the usual port, or any if that is taken."""
    try:
        return socket.create_server((_LOOPBACK, USUAL_PORT if port is None else port))
    except OSError as error:
        if port is None:
            return listen(0)
        why = "it is in use" if error.errno == errno.EADDRINUSE else error.strerror
        raise MplsteError(f"cannot listen on port {port}: {why}; choose another --port") from None


class ControllerProcess:
    """`mplste run`, whose API has the same address inside the sandbox and outside.

    The outer socket stays open while the process is paused or dead, so a call then waits.
    """

    def __init__(
        self,
        sandbox: Sandbox,
        listener: socket.socket,
        arguments: Sequence[object] = (),
        python: str = sys.executable,
    ) -> None:
        self.port: int = listener.getsockname()[1]
        self.address = f"{_LOOPBACK}:{self.port}"
        self.api = Client(self.address)
        self.log_file = sandbox.folder / "controller.log"
        self.process: subprocess.Popen[str] | None = None
        self.arguments = list(arguments)
        """What the next start passes to `mplste run`."""
        self._log_start = 0
        self._sandbox, self._listener = sandbox, listener
        self._command = [
            *python_module("controller", python),
            *("run", "--listen", OPENFLOW_ADDRESS, "--api", self.address),
            *("--api-fd", listener.fileno(), "--state", sandbox.folder / "state"),
        ]

    @property
    def running(self) -> bool:
        return self.process is not None and self.process.poll() is None

    def start(self) -> None:
        """Start it with the state that it had, and wait until it listens."""
        if not self.running:
            self.launch()
        self.wait_listening()

    def wait_listening(self) -> None:
        wait_for(self._listens, "the controller to start", _START_TIMEOUT_S)

    def launch(self) -> None:
        with self.log_file.open("a") as log:
            self._log_start = log.tell()
            command = [*self._command, *self.arguments]
            self.process = self._sandbox.spawn(
                command, stdout=log, stderr=log, pass_fds=[self._listener.fileno()]
            )

    def pause(self) -> None:
        self._signal(signal.SIGSTOP)

    def resume(self) -> None:
        self._signal(signal.SIGCONT)

    def kill(self) -> None:
        self._signal(signal.SIGKILL)
        wait_for(lambda: not self.running, "the controller to die")

    def stop(self) -> None:
        """Ask it to exit, as Ctrl-C would."""
        self._signal(signal.SIGTERM)
        self.resume()
        wait_for(lambda: not self.running, "the controller to exit")

    def wait(self) -> None:
        """Wait for as long as it runs, and raise its last words."""
        if self.process is not None:
            self.process.wait()
        self.check()

    def check(self) -> None:
        """If it has ended, raise its last words."""
        if self.process is None or self.running:
            return
        log = self.log_file.read_bytes()[self._log_start :].decode(errors="replace").strip()
        _, said, message = f"\n{log}".rpartition("\nerror: ")
        kind = InputError if self.process.returncode == 2 else MplsteError
        raise kind(message if said else f"the controller ended:\n{log[-3000:]}")

    def _listens(self) -> bool:
        self.check()
        with self._sandbox.socket(socket.AF_INET, socket.SOCK_STREAM) as probe:
            return probe.connect_ex((_LOOPBACK, self.port)) == 0

    def _signal(self, number: int) -> None:
        if self.process is not None:
            self.process.send_signal(number)
