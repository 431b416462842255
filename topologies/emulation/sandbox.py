"""A network, a mount table and a process table of our own, which end when their owner does."""

import os
import shutil
import socket
import subprocess
import sys
import tempfile
import threading
from collections.abc import Sequence
from contextlib import suppress
from multiprocessing import Pipe
from pathlib import Path
from typing import Any

from topologies.emulation.closing import Closing
from topologies.emulation.namespaces import in_namespaces, in_new_namespaces
from topologies.emulation.requirements import require, search_path
from topologies.errors import MplsteError

Command = Sequence[object]

# The path of a Unix socket holds 107 bytes, so a deep TMPDIR will not do.
_LONGEST_TEMP = 50
_NICENESS = -10


class Sandbox(Closing):
    """The owner stays outside, and starts processes and opens sockets inside.

    Process 1 of the sandbox waits on a pipe from the owner. However the owner ends, the pipe
    closes and process 1 exits, and the kernel then removes every process and interface inside.
    """

    def __init__(self) -> None:
        require()
        temp = tempfile.gettempdir()
        temp = temp if len(temp) <= _LONGEST_TEMP else "/tmp"
        self.folder = Path(tempfile.mkdtemp(prefix="mplste-", dir=temp))
        self.env = os.environ | {f"OVS_{d}DIR": str(self.folder) for d in ("RUN", "DB", "LOG")}
        self.env["PATH"] = search_path()
        self._children: list[subprocess.Popen[str]] = []
        self._hosts: dict[str, Path] = {}
        self._lock = threading.Lock()
        lifeline, self._lifeline = Pipe(duplex=False)
        requests, self._agent = Pipe()
        with lifeline, requests:
            fds = lifeline.fileno(), requests.fileno()
            command = [*python_module("topologies.emulation.agent"), *map(str, (self.folder, *fds))]
            self._init = in_new_namespaces(
                lambda: subprocess.Popen(command, pass_fds=fds, env=self.env)
            )
        self._proc = Path(f"/proc/{self._init.pid}")
        try:
            self.ask("isolate")
        except BaseException:
            self.close()
            raise

    def close(self) -> None:
        self._lifeline.close()
        # Process 1 is not gone until we have collected the children that we put beside it.
        for child in self._children:
            child.kill()
            child.wait()
        self._init.wait()
        self._agent.close()
        shutil.rmtree(self.folder, ignore_errors=True)

    def ask(self, request: str, *arguments: object) -> Any:
        """Call a method of the `Agent`, the process inside that holds Mininet."""
        with self._lock:
            try:
                self._agent.send((request, arguments))
                error, result = self._agent.recv()
            except (EOFError, OSError):
                raise MplsteError("the lab's Mininet process has ended") from None
        if error:
            raise MplsteError(f"the lab failed at {request}: {error}")
        return result

    def add_host(self, name: str) -> None:
        self.adopt_host(name, self.ask("add_host", name))

    def adopt_host(self, name: str, pid: int) -> None:
        """Name the network of a process inside, by the id that it has there."""
        self._hosts[name] = self._proc / f"root/proc/{pid}/ns/net"

    def spawn(
        self, command: Command, host: str | None = None, **options: Any
    ) -> "subprocess.Popen[str]":
        """Start a process beside the switches, or on a host. It ends with the sandbox."""
        spaces = [self._network(host), self._proc / "ns/pid", self._proc / "ns/mnt"]
        words = [str(word) for word in command]
        # In a session of its own, Ctrl-C at the prompt does not reach it.
        usual: dict[str, Any] = {
            "env": self.env,
            "stdin": subprocess.DEVNULL,
            "start_new_session": True,
        }

        def start() -> "subprocess.Popen[str]":
            child = subprocess.Popen(words, text=True, **usual | options)
            self._children.append(child)
            return child

        try:
            return in_namespaces(spaces, start)
        except OSError as error:
            raise MplsteError(f"cannot run {words[0]} in the lab: {error.strerror}") from None

    def run(
        self,
        command: Command,
        host: str | None = None,
        *,
        stdin: str = "",
        check: bool = True,
        timeout: float = 120,
    ) -> "subprocess.CompletedProcess[str]":
        pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
        with self.spawn(command, host, **pipes) as child:
            try:
                out, err = child.communicate(stdin, timeout)
            except subprocess.TimeoutExpired:
                raise MplsteError(f"{command[0]} did not finish in {timeout:g} s") from None
            finally:
                child.kill()
        self._children.remove(child)
        if check and child.returncode:
            raise MplsteError(f"{command[0]} failed in the lab: {(err or out).strip()}")
        return subprocess.CompletedProcess(child.args, child.returncode, out, err)

    def socket(
        self, family: int, kind: int, protocol: int = 0, host: str | None = None
    ) -> socket.socket:
        """A socket beside the switches, or on a host, for use from this process."""
        return in_namespaces([self._network(host)], lambda: socket.socket(family, kind, protocol))

    def _network(self, host: str | None) -> Path:
        return self._proc / "ns/net" if host is None else self._hosts[host]


def python_module(name: str, python: str = sys.executable) -> list[str]:
    """The command that runs one of our modules, whatever the working folder holds."""
    return [python, "-P", "-m", name]


def favour(pid: int) -> None:
    """On a busy machine what forwards packets would wait a second for a core, and drop them."""
    with suppress(OSError):
        os.setpriority(os.PRIO_PROCESS, pid, _NICENESS)
    # Where Linux shares the cores among sessions first, only the session's priority counts.
    with suppress(OSError):
        Path(f"/proc/{pid}/autogroup").write_text(str(_NICENESS))
