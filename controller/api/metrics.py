"""The Prometheus metrics."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from fastapi import APIRouter, Request, Response
from fastapi.responses import PlainTextResponse
from prometheus_client import CONTENT_TYPE_LATEST, generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from controller.api.bridge import Controller
from controller.core.core import Core

router = APIRouter(tags=["Network"])

_TOTALS = {
    "switches": "Connected switches.",
    "links": "Link directions that are up.",
    "hosts": "Known hosts.",
    "vpns": "VPNs.",
    "in_sync": "1 when nothing waits for a switch to confirm it.",
}
_PER_LINK = {
    "up": "1 while the link is up.",
    "capacity_bps": "The link's capacity.",
    "reserved_bps": "Reserved by LSPs, at the peak of the day.",
    "backup_bps": "Reserved for backups.",
    "measured_bps": "Sent, by the port's counter.",
}


@dataclass(eq=False)
class _Collected(Collector):
    families: list[Metric]

    def collect(self) -> list[Metric]:
        return self.families


@router.get("/metrics", response_class=PlainTextResponse)
async def metrics(controller: Controller, request: Request) -> Response:
    families = await controller.read(lambda core: list(_families(core)))
    dropped = request.app.state.switches.dropped_packet_ins
    families.append(
        CounterMetricFamily("mplste_packet_ins_dropped", "Packet-ins over the limit.", dropped)
    )
    return Response(generate_latest(_Collected(families)), media_type=CONTENT_TYPE_LATEST)


def _families(core: Core) -> Iterator[Metric]:
    status: Mapping[str, Any] = core.views.status()
    links: Sequence[Mapping[str, Any]] = core.views.links()
    for name, meaning in _TOTALS.items():
        yield GaugeMetricFamily(f"mplste_{name}", meaning, status[name])
    states = Counter(map(core.lsp_views.state, core.lsps.by_name))
    lsps = GaugeMetricFamily("mplste_lsps", "LSPs by state.", labels=["state"])
    for state in ("up", "down", "pending"):
        lsps.add_metric([state], states[state])
    yield lsps
    for name, meaning in _PER_LINK.items():
        family = GaugeMetricFamily(f"mplste_link_{name}", meaning, labels=["id", "from", "to"])
        for link in links:
            if link[name] is not None:
                family.add_metric([str(link["id"]), link["from"], link["to"]], link[name])
        yield family
    events = CounterMetricFamily("mplste_events", "Entries of the event log.", labels=["kind"])
    for kind, count in sorted(core.log.counts.items()):
        events.add_metric([kind], count)
    yield events
    yield CounterMetricFamily("mplste_rules_sent", "Rule changes sent.", status["rules_sent"])
