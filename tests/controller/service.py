"""The real loop, store and API on a free loopback port, over simulated switches."""

import threading
from contextlib import ExitStack

import httpx

from controller.api.app import create_app
from controller.api.server import ApiServer, listen
from controller.core.base.settings import Settings
from controller.runtime.loop import Loop
from controller.runtime.serve import recall
from controller.store.database import Store
from tests.controller.switches import SimulatedSwitches
from topologies.emulation.waiting import wait_for
from topologies.errors import MplsteError
from topologies.load import load_network

WAIT_S = 60


class Service:
    """`http` is an httpx client for `url`. Change `net`, the switches, only through `do`."""

    dropped_packet_ins = 0

    def __init__(self, network, state, *, token=None, lab_socket=None, features=(), **settings):
        network = load_network(network) if isinstance(network, str) else network
        self.net = SimulatedSwitches(network, lambda message: self.loop.deliver(message))
        self.net.features.update(features)
        self.settings = Settings(self.net.network, **{"damping": False, "linger_s": 0, **settings})
        self.state, self.token, self.lab_socket = state, token, lab_socket
        self.failure, self._stack = None, ExitStack()

    def start(self):
        self.store = Store(self.state)
        self._stack.callback(self.store.close)
        core = recall(self.settings, self.store, self.store.load())
        self.loop = Loop(core, self.store)
        app = create_app(self.loop, self, self.token, self.lab_socket)
        server = ApiServer(app, listen("127.0.0.1", 0))
        server.start()
        self._stack.callback(server.stop)
        self.url = server.url
        headers = {"Authorization": f"Bearer {self.token}"} if self.token else {}
        self.http = self._stack.enter_context(
            httpx.Client(base_url=self.url, headers=headers, timeout=WAIT_S, trust_env=False)
        )
        for dpid in self.net.models:
            self.net.connect(dpid)
        self.thread = threading.Thread(target=self._run, daemon=True)
        self.thread.start()
        self._stack.callback(self.thread.join, WAIT_S)
        self._stack.callback(self.loop.stop)
        self.settle()
        self.do(lambda: [self.net.arp(end, ip) for end, ip in self.net.hosts.items()])
        self.settle()

    def stop(self):
        """The switches keep their rules, and `start` starts again on another port."""
        self._stack.close()
        self.net.connected.clear()

    def _run(self):
        try:
            self.loop.run(self.net.send)
        except MplsteError as error:
            self.failure = error

    def do(self, action, *arguments):
        """Call `action` in the loop's thread, which the switches share."""
        return self.loop.read(lambda _: action(*arguments)).result(WAIT_S)

    def settle(self):
        def settled():
            # A change's report comes after a step, in which the core sees what was delivered.
            self.loop.change(lambda _: lambda: None).result(WAIT_S)
            status = self.get("/v1/status")
            ends = len(self.net.cables.keys() - self.net.down)
            return status["in_sync"] and status["links"] == ends

        wait_for(settled, "the controller to settle", WAIT_S)

    def get(self, path, **query):
        return self.http.get(path, params=query or None).raise_for_status().json()

    def add(self, name, src, dst, bandwidth="10M", **more):
        body = {"name": name, "from": src, "to": dst, "bandwidth": bandwidth, **more}
        response = self.http.post("/v1/lsps", json=body)
        assert response.status_code == 201, response.text
        return response.json()

    def cut(self, a, b):
        self._set_cables(a, b, False)

    def restore(self, a, b):
        self._set_cables(a, b, True)

    def _set_cables(self, a, b, up):
        self.do(lambda: [self.net.set_cable(end, up) for end in self.net.between(a, b)])
        self.settle()

    def snapshot(self):
        """All that a refused request must leave as it was."""
        self.settle()
        reserved = [(x["reserved_bps"], x["drained"]) for x in self.get("/v1/links")]
        return self.get("/v1/lsps"), reserved, self.do(self.net.tables), self.do(self.store.load)
