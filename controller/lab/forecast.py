"""Follows the controller's routing while traffic plays, to predict what the traffic will do."""

import json
import threading
import time
from collections.abc import Sequence
from contextlib import suppress

from controller.cli.client import ApiError, Client
from controller.lab.prediction import Line, Outcome, Routing, predict
from topologies.emulation.closing import Closing
from topologies.emulation.flows import link_interfaces
from topologies.emulation.network import Emulation
from topologies.emulation.tester import DST_PORT, FRAME_BYTES
from topologies.errors import MplsteError

_POLL_S = 0.1
_LONGEST_PAUSE_S = 10
_ANSWER_S = 30


class Forecast(Closing):
    """While the controller does not answer, its last routing is taken to hold."""

    def __init__(self, net: Emulation, api: Client, pairs: Sequence[tuple[str, str]]) -> None:
        self._lines = _lines(net)
        self.refusal = ""
        """Why the controller gives no paths."""
        self.known_until = 0.0
        """The monotonic time of the last look at the controller."""
        self._api, self._stopping = api, threading.Event()
        self._body = {"pairs": [[net.ip(a), net.ip(b)] for a, b in pairs], "dst_port": DST_PORT}
        self._link_at = {(x.src, x.src_port): x.id for x in net.wiring.network.links}
        self._routings: list[tuple[float, Routing | None]] = []
        self._version: object = None
        self._look()
        threading.Thread(target=self._follow, daemon=True).start()

    def close(self) -> None:
        self._stopping.set()

    def between(
        self, start: float, end: float, bps: Sequence[float]
    ) -> tuple[Outcome | None, bool]:
        """The outcome between two monotonic times, and whether the routing changed meanwhile.

        What came before `start` is forgotten.
        """
        while len(self._routings) > 1 and self._routings[1][0] <= start:
            del self._routings[0]
        first, *later = self._routings
        held = [first, *(each for each in later if each[0] < end)]
        times = [start, *(since for since, _ in held[1:]), end]
        weighted = [
            ((until - since) / (end - start), routing)
            for since, until, (_, routing) in zip(times, times[1:], held, strict=False)
            if routing is not None
        ]
        known = len(weighted) == len(held)
        return predict(self._lines, bps, weighted) if known else None, len(held) > 1

    def _follow(self) -> None:
        took_s = 0.0
        # Tracing a large network must not keep the controller busy.
        while not self._stopping.wait(max(_POLL_S, min(4 * took_s, _LONGEST_PAUSE_S))):
            with suppress(MplsteError):
                took_s = self._look()

    def _look(self) -> float:
        """Returns how long it took to trace the paths."""
        status = self._api.call("GET", "/v1/status", timeout_s=_ANSWER_S)
        version = [status[key] for key in ("rules_sent", "links", "hosts", "in_sync")]
        now = time.monotonic()
        if version != self._version:
            routing = self._routing()
            if not self._routings or routing != self._routings[-1][1]:
                self._routings.append((now - _POLL_S / 2, routing))
        self._version, self.known_until = version, now
        return time.monotonic() - now

    def _routing(self) -> Routing | None:
        try:
            routing: Routing = self._api.call("POST", "/v1/paths", self._body, _ANSWER_S)
        except ApiError as error:
            self.refusal = str(error)
            return None
        links = self._api.call("GET", "/v1/links", timeout_s=_ANSWER_S)
        # A controller with stored state may number the links differently.
        ours = {x["id"]: self._link_at.get((x["from"], x["from_port"])) for x in links}
        for path in (path for paths in routing for path in paths):
            path["links"] = [link for x in path["links"] if (link := ours.get(x)) is not None]
        return routing


def _lines(net: Emulation) -> list[Line]:
    """The queues are read from the kernel."""
    limits: dict[tuple[str, str], int] = {}
    for qdisc in json.loads(net.sandbox.run(["tc", "-j", "qdisc", "show"]).stdout):
        key = qdisc["dev"], qdisc["kind"]
        limits[key] = max(limits.get(key, 0), qdisc.get("options", {}).get("limit", 0))
    network, lines = net.wiring.network, []
    for link, bps, name in zip(
        network.links, network.capacities(), link_interfaces(net), strict=True
    ):
        byte_s = 8 / (bps * net.rate_scale)
        best_effort_s = limits.get((name, "pfifo_head_drop"), 0) * FRAME_BYTES * byte_s
        reserved_s = limits.get((name, "bfifo"), 0) * byte_s
        lines.append(Line(bps, link.delay_s, best_effort_s, reserved_s))
    return lines
