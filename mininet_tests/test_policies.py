"""Every policy routes on real switches as it does in the simulator."""

import os
import signal
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path

import pytest

from mininet_tests.helpers import CHECKOUT, http
from te_apps import Workload, load_requests, simulate
from te_apps.online.pbr import Pbr
from te_apps.online.registry import BUILT_IN
from topologies.emulation.traffic import route
from topologies.emulation.waiting import wait_for
from topologies.load import load_demands, load_network

USERS_FILE = str(CHECKOUT / "examples" / "low_delay.py")
POLICIES = [*BUILT_IN, USERS_FILE]
NETWORK = """
links:
  - {a: s1, b: s2, capacity: 60M, metric: 2, delay: 2ms}
  - {a: s2, b: s3, capacity: 40M, metric: 3, delay: 3ms}
  - {a: s3, b: s4, capacity: 20M, metric: 4, delay: 3ms}
  - {a: s4, b: s5, capacity: 40M, metric: 1, delay: 4ms}
  - {a: s5, b: s1, capacity: 60M, metric: 3, delay: 2ms}
  - {a: s1, b: s3, capacity: 40M, metric: 1, delay: 1ms}
  - {a: s2, b: s5, capacity: 30M, metric: 3, delay: 1ms}
  - {a: s2, b: s4, capacity: 60M, metric: 2, delay: 2ms}
"""
# These are also the traffic profile.
REQUESTS = """from,to,bandwidth
s2,s4,25M
s5,s3,20M
s2,s4,20M
s5,s3,20M
s2,s4,20M
s2,s4,15M
s2,s4,35M
"""


class Case:
    """The network and the requests, in the simulator and in a lab whose default is pbr."""

    def __init__(self, folder, start):
        network, requests, broken = (folder / name for name in ("net.yaml", "r.csv", "broken.py"))
        network.write_text(NETWORK)
        requests.write_text(REQUESTS)
        broken.write_text("def cost(view):\n    return 1 / 0\n")
        self.network = load_network(network)
        self.requests = load_requests(requests, self.network).requests
        self.profile = load_demands(requests, self.network, keep_rows=True)
        policies = "--policy", "pbr", "--policy", USERS_FILE, "--policy", broken
        self.lab = start(network, "--profile", requests, "--no-damping", *policies)

    def simulated(self, policy, **more):
        workload = Workload(requests=self.requests, **more)
        report = simulate(self.network, [policy], workload, profile=self.profile, paths=True)
        return report.to_json()["results"][0]["paths"]

    def restart(self, policy):
        """With this policy in place of those that were loaded."""
        controller = self.lab.controller
        controller.stop()
        controller.arguments[controller.arguments.index("--policy") + 1 :] = [policy]
        controller.start()
        self.lab.settle()

    def ask(self, number, **more):
        """Request an LSP for a UDP port of its own, and return its path or None."""
        request = self.requests[number]
        body = {"name": request.name, "from": request.src, "to": request.dst, **more}
        body["bandwidth"] = f"{request.bandwidth_bps}bps"
        body["match"] = {"protocol": "udp", "dst_port": 7000 + number}
        answer = http(self.lab, "POST", "/v1/lsps", body)
        assert answer.status_code in (201, 409), answer.text
        return answer.json().get("path")

    def live(self, **more):
        return [self.ask(number, **more) for number in range(len(self.requests))]

    def travelled(self, paths):
        """The way of a real packet for each LSP that has a path."""
        return [
            path and route(self.lab.net, f"h{path[0][1:]}", f"h{path[-1][1:]}", port=7000 + number)
            for number, path in enumerate(paths)
        ]

    def clear(self):
        self.lab.api.call("POST", "/v1/batch", {"lsps": [], "prune": True})


@pytest.fixture(scope="module")
def shared(start_shared_lab, tmp_path_factory):
    return Case(tmp_path_factory.mktemp("policies"), start_shared_lab)


@pytest.fixture
def case(shared):
    yield shared
    shared.clear()


def test_no_two_policies_route_the_requests_alike(case):
    assert len({str(case.simulated(policy)) for policy in POLICIES}) == len(POLICIES)


@pytest.mark.parametrize("policy", POLICIES, ids=lambda policy: Path(policy).stem)
def test_a_policy_named_in_the_request(case, policy):
    paths = case.live(policy=Path(policy).stem)
    assert paths == case.simulated(policy) == case.travelled(paths)


def test_a_built_in_policy_as_the_default(case):
    paths = case.live()
    assert paths == case.simulated("pbr") == case.travelled(paths)


def test_a_users_policy_that_raises_is_a_refusal(case):
    body = {"name": "a", "from": "s1", "to": "s2", "bandwidth": "1M", "policy": "broken"}
    refusal = http(case.lab, "POST", "/v1/lsps", body)
    assert refusal.status_code == 409 and "broken.py, line 2" in refusal.text
    assert not any(link["reserved_bps"] for link in case.lab.api.call("GET", "/v1/links"))


def test_a_request_cannot_load_a_file(case, tmp_path):
    ran, file = tmp_path / "ran", tmp_path / "mine.py"
    file.write_text(f"open({str(ran)!r}, 'w')\ndef cost(view):\n    return view.hops\n")
    body = {"name": "a", "from": "s1", "to": "s2", "bandwidth": "1M", "policy": str(file)}
    for path, sent in ("lsps", body), ("preview", body), ("batch", {"lsps": [body]}):
        answer = http(case.lab, "POST", f"/v1/{path}", sent)
        assert answer.status_code == 422 and "command line" in answer.text
    assert not ran.exists() and not case.lab.api.call("GET", "/v1/lsps")


def workers(lab):
    """The solver processes of the lab's controller."""
    tasks = Path(f"/proc/{lab.controller.process.pid}/task")
    with suppress(OSError):  # A thread or a process has just ended.
        children = [pid for file in tasks.glob("*/children") for pid in file.read_text().split()]
        return [
            int(p)
            for p in children
            if b"runtime.worker" in Path("/proc", p, "cmdline").read_bytes()
        ]


def test_after_a_cut_pbr_shares_out_anew_while_the_controller_goes_on(case):
    class Stale(Pbr):
        def background_job(self, engine):
            return super().background_job(engine) if engine.usable.all() else None

    lab = case.lab
    cuts = [(link.id, 1) for link in case.network.links if (link.src, link.dst) == ("s1", "s3")]
    expected = case.simulated("pbr", cuts=cuts)
    assert expected != case.simulated(Stale(demands=case.profile), cuts=cuts)
    paths = [case.ask(0, policy="pbr")]
    lab.settle()
    lab.net.cut("s1", "s3")
    (worker,) = wait_for(lambda: workers(lab), "the solver to start")
    with ThreadPoolExecutor() as pool:
        os.kill(worker, signal.SIGSTOP)
        try:
            assert lab.add_lsp("meanwhile", "s1", "s2", "1k", policy="cspf")["state"] == "up"
            lab.lsp("meanwhile", "DELETE")
            waiting = pool.submit(case.ask, 1, policy="pbr")
            assert route(lab.net, "h2", "h4", port=7000) == paths[0]
            assert not waiting.done()
        finally:
            os.kill(worker, signal.SIGCONT)
    paths += [waiting.result(), *(case.ask(n, policy="pbr") for n in range(2, len(expected)))]
    assert paths == expected == case.travelled(paths)
    lab.net.restore("s1", "s3")


# A restart takes seconds, so tests/te_apps/simulation tries each other default without switches.
def test_a_users_file_as_the_default(case):
    case.restart(USERS_FILE)
    paths = case.live()
    assert paths == case.simulated(USERS_FILE) == case.travelled(paths)
