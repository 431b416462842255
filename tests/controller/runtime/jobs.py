"""Work for the workers, in a module that is quick to import."""

import os
import signal
import subprocess
import sys
import time

from topologies.errors import InputError


def chatter(size):
    print("a solver's log")
    os.write(1, b"and its library's\n")
    return bytes(size), os.getpid(), os.nice(0)


def hang(file):
    """Like an external solver that never ends. The file gets both process ids."""
    helper = subprocess.Popen([sys.executable, "-c", "import time; time.sleep(120)"])
    file.with_suffix(".new").write_text(f"{os.getpid()} {helper.pid}")
    file.with_suffix(".new").rename(file)
    time.sleep(120)


def crash():
    os.kill(os.getpid(), signal.SIGKILL)


def refuse():
    raise InputError("no such node")


def divide():
    return 1 / 0


class Unreadable:
    def __reduce__(self):
        return divide, ()
