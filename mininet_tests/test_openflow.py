"""The controller over TLS, and on original Ryu."""

import pytest

from controller.lab.process import ControllerProcess, listen
from mininet_tests.helpers import CHECKOUT, paused
from tests.controller.openflow.certificates import make_certificates
from topologies.emulation.network import OPENFLOW_ADDRESS
from topologies.emulation.traffic import follow, route
from topologies.emulation.waiting import wait_for

RYU_PYTHON = CHECKOUT / ".venv-ryu/bin/python"


def test_only_switches_with_a_signed_certificate_are_served(emulate):
    net = emulate("ring:3")
    folder = make_certificates(net.sandbox.folder)

    def show(name):
        files = (f"{name}.key", f"{name}.pem", "ca.pem")
        net.vswitch.vsctl([["set-ssl", *(str(folder / file) for file in files)]])
        # A controller that is set anew is called at once, with no back-off.
        net.vswitch.vsctl(["del-controller", node] for node in net.wiring.dpids)
        target = f"ssl:{OPENFLOW_ADDRESS}"
        net.vswitch.vsctl(["set-controller", node, target] for node in net.wiring.dpids)

    def status():
        return controller.api.call("GET", "/v1/status")

    files = {"key": "controller.key", "cert": "controller.pem", "ca": "ca.pem"}
    options = [f"--tls-{option}={folder / file}" for option, file in files.items()]
    with listen(0) as listener:
        controller = ControllerProcess(net.sandbox, listener, options)
        controller.start()
        show("stranger")
        wait_for(lambda: "signed certificate" in controller.log_file.read_text(), "a refusal")
        assert status()["switches"] == 0

        show("switch")
        wait_for(lambda: status()["links"] == 6, "the links to be found")
        lsp = {"name": "a", "from": "s1", "to": "s2", "bandwidth": "1M"}
        assert controller.api.call("POST", "/v1/lsps", lsp)["state"] == "up"
        assert [len(hop.labels) for hop in follow(net, "h1", "h2")] == [1]


@pytest.mark.skipif(not RYU_PYTHON.exists(), reason="`make ryu` installs Ryu")
def test_an_lsp_is_set_up_and_repaired_on_ryu(start_lab):
    lab = start_lab("ring:4", "--framework", "ryu", python=str(RYU_PYTHON))
    assert "served by ryu 4.34" in lab.controller.log_file.read_text()

    def depths():
        return [len(hop.labels) for hop in follow(lab.net, "h1", "h2")]

    assert lab.add_lsp("a", "s1", "s2", "10M")["protected"]
    assert depths() == [1]
    with paused(lab):
        lab.net.cut("s1", "s2")
        assert depths() == [2, 2, 2]
    lab.settle()
    assert lab.lsp("a")["path"] == route(lab.net, "h1", "h2") == ["s1", "s4", "s3", "s2"]
    assert depths() == [1, 1, 1]
    assert "Traceback" not in lab.controller.log_file.read_text()
