"""The controller under `ryu-manager` or `osken-manager`, in a sandbox."""

from controller.lab.process import ControllerProcess
from mininet_tests.helpers import CHECKOUT
from topologies.emulation.network import OPENFLOW_ADDRESS

RYU_MANAGER = CHECKOUT / ".venv-ryu/bin/ryu-manager"
OSKEN_MANAGER = CHECKOUT / ".venv-osken/bin/osken-manager"


class Managed(ControllerProcess):
    """Takes the addresses of a process that has stopped, and by default its state.

    `arguments` go to the manager, and `options` into the `[mplste]` section.
    """

    def __init__(self, stopped, manager, *arguments, **options):
        sandbox, listener = stopped._sandbox, stopped._listener
        super().__init__(sandbox, listener, arguments)
        usual = {"listen": OPENFLOW_ADDRESS, "api": self.address, "api_fd": listener.fileno()}
        section = usual | {"state": sandbox.folder / "state"} | options
        file = sandbox.folder / "ryu.conf"
        file.write_text("[mplste]\n" + "".join(f"{k} = {v}\n" for k, v in section.items()))
        self._command = [manager, "--config-file", file, "controller.ryu_app"]
