"""The demo: chapters that each show one thing on NSFNET, with real packets.

A chapter's docstring is its title. Each finds the network as the one before left it.
"""

import itertools
import sys
import time
from collections.abc import Sequence

import typer

from controller.lab.lab import Lab
from topologies.emulation.flows import FLOWS_PER_PAIR, Flows, utilization
from topologies.emulation.traffic import FRAME_BITS, FULL_SIZE, Stream, follow, route
from topologies.emulation.waiting import wait_for
from topologies.errors import MplsteError
from topologies.units import format_bandwidth

RATE_SCALE = 0.05
"""Slow enough for any machine to overload a link."""

_GOLD, _SILVER = ("gold", "s3", "s10", "70M"), ("silver", "s2", "s10", "60M")
_TRAFFIC = {("h2", "h10"): 70e6, ("h3", "h14"): 60e6}
_FLOOD_S = 3
_OPTIMIZE = "/v1/optimize/hybrid"
_COMPILE = "from te_apps.routing.ecmp import warm_up; warm_up()"


def say(text: str) -> None:
    typer.echo(f"   {text}")


def arrows(path: Sequence[str]) -> str:
    return " > ".join(path)


def typed(line: str) -> None:
    typer.secho(f"   {line}", fg="cyan")


def request(lab: Lab, name: str, src: str, dst: str, bandwidth: str) -> None:
    typed(f"$ mplste lsp add {name} {src} {dst} {bandwidth}")
    lsp = lab.add_lsp(name, src, dst, bandwidth)
    protection = "every hop protected" if lsp["protected"] else "not protected"
    say(f"{name} is {lsp['state']} on {arrows(lsp['path'])}, {protection}")


def plain_ip(lab: Lab) -> None:
    """Without LSPs, traffic takes the shortest path"""
    say("Every link carries 100M, and host hN is on switch sN.")
    for src in ("h3", "h2"):
        say(f"A packet from {src} to h10 went {arrows(route(lab.net, src, 'h10'))}")


def steering(lab: Lab) -> None:
    """LSPs reserve bandwidth, and go where it is free"""
    request(lab, *_GOLD)
    say("That leaves 30M on the shortest path, which is too little for the next one.")
    request(lab, *_SILVER)
    say(f"A packet from h2 to h10 now goes {arrows(route(lab.net, 'h2', 'h10'))}")


def refusal(lab: Lab) -> None:
    """What does not fit is refused, with the reason"""
    try:
        request(lab, "bronze", "s5", "s10", "50M")
    except MplsteError as refused:
        say(f"refused: {refused}")


def labels(lab: Lab) -> None:
    """One packet of silver, captured on each hop"""
    for hop in follow(lab.net, "h2", "h10"):
        stack = ", ".join(map("label {} (TTL {})".format, hop.labels, hop.label_ttls))
        say(f"{hop.sender:>3} > {hop.receiver:<3}  {stack}  |  IP {hop.src} > {hop.dst}")


def flood(lab: Lab) -> None:
    """A flood leaves a reservation untouched"""

    def send(src: str, dst: str, bps: float) -> Stream:
        return Stream(lab.net, src, dst, rate=bps * lab.net.rate_scale / FRAME_BITS, size=FULL_SIZE)

    a, b = lab.lsp("gold")["path"][:2]
    say(f"Sending 65M over gold, and 200M with no reservation over its link {a} > {b}.")
    with send(f"h{a[1:]}", f"h{b[1:]}", 200e6) as other, send("h3", "h10", 65e6) as gold:
        gold.wait_flowing()
        started, before = time.monotonic(), other.received
        time.sleep(_FLOOD_S)
        bps = (other.received - before) * FRAME_BITS / (time.monotonic() - started)
        kept, rest = gold.stop(), other.stop()
    say(f"gold lost {kept.lost} of {kept.sent:,} packets; they took {kept.delay_s() * 1000:.0f} ms")
    left = format_bandwidth(round(bps / lab.net.rate_scale, -6))
    say(f"The flood got the {left} that was left; its packets took {rest.delay_s() * 1000:.0f} ms")


def repair(lab: Lab) -> None:
    """A link fails under traffic"""
    a, b = list(itertools.pairwise(lab.lsp("silver")["path"]))[-2]
    say("Sending 1,000 packets a second over silver. The controller is paused, so it cannot help.")
    with Stream(lab.net, "h2", "h10") as stream:
        lab.controller.pause()
        stream.wait_flowing(300)
        typed(f"mininet> link {a} {b} down")
        lab.net.cut(a, b)
        stream.wait_flowing(300)
        hops = follow(lab.net, "h2", "h10")
        detour = [a, *(hop.receiver for hop in hops if len(hop.labels) > 1)]
        say(f"{a} repaired it alone, with a second label over the bypass {arrows(detour)}")
        lab.controller.resume()
        lab.settle()
        stream.wait_flowing(300)
        report = stream.stop()
    say(f"The controller, resumed, moved silver to {arrows(lab.lsp('silver')['path'])}")
    say(f"Outage: {report.outage_s * 1000:.0f} ms; {report.lost} of {report.sent:,} packets lost")
    lab.net.restore(a, b)
    lab.settle()


def busiest(lab: Lab, loads: dict[int, float]) -> str:
    link = max(loads, key=loads.__getitem__)
    return f"The busiest link is {lab.net.wiring.network.links[link]}, at {loads[link]:.0%}"


def overload(lab: Lab) -> None:
    """Shortest paths overload a link, and the optimizer relieves it"""
    for name in ("gold", "silver"):
        lab.lsp(name, "DELETE")
    sent = (f"{format_bandwidth(bps)} from {a} to {b}" for (a, b), bps in _TRAFFIC.items())
    say(f"Deleting gold and silver. Sending {' and '.join(sent)}, {FLOWS_PER_PAIR:,} flows each.")
    with Flows(lab.net, _TRAFFIC):
        # The controller's own measurement spans five seconds: time enough for a first run to
        # compile the optimizer's kernels.
        compiling = lab.net.sandbox.spawn(["nice", sys.executable, "-P", "-c", _COMPILE])
        before = utilization(lab.net, 6.5)
        say(busiest(lab, before))
        compiling.wait()
        typed("$ mplste optimize hybrid --apply")
        plan = lab.api.call("POST", _OPTIMIZE, {"apply": True})
        for lsp in plan["lsps"]:
            say(f"{lsp['share']:.0%} of the flows to {lsp['to']} now take {arrows(lsp['path'])}")
        after = utilization(lab.net, 3)
    say(f"{'link':<10}{'before':>8}{'predicted':>11}{'measured':>10}")
    for link in plan["links"]:
        if link["before"] or link["after"]:
            name, was, now = f"{link['from']}->{link['to']}", before[link["id"]], after[link["id"]]
            say(f"{name:<10}{was:>8.0%}{link['after']:>11.0%}{now:>10.0%}")


def replan(lab: Lab) -> None:
    """Another link fails: the switch repairs it, and the optimizer plans again"""
    path = max((lsp["path"] for lsp in lab.api.call("GET", "/v1/lsps")), key=len)
    a, b = path[len(path) // 2 - 1], path[len(path) // 2]

    def news() -> list[str]:
        events = lab.api.call("GET", "/v1/events?subject=hybrid")
        return [f"The optimizer {event['message']}" for event in events]

    with Flows(lab.net, _TRAFFIC):
        typed("$ mplste optimize hybrid --on-failure")
        lab.api.call("PUT", f"{_OPTIMIZE}/triggers", {"on_failure": True})
        known = len(news())
        lab.controller.pause()
        typed(f"mininet> link {a} {b} down")
        lab.net.cut(a, b)
        say(f"With the controller paused, {a} uses its bypass.")
        say(busiest(lab, utilization(lab.net, 2)))
        lab.controller.resume()
        wait_for(lambda: len(news()) >= known + 2, "the optimizer to be triggered and to end", 180)
        for line in news()[known:]:
            say(line)
        say(busiest(lab, utilization(lab.net, 3)))
    lab.api.call("DELETE", f"{_OPTIMIZE}/triggers")
    lab.net.restore(a, b)
    lab.settle()


def reset(lab: Lab) -> None:
    """Back to the two reserved LSPs, for you to try things on"""
    typed("$ mplste optimize hybrid --clear")
    lab.api.call("DELETE", _OPTIMIZE)
    request(lab, *_GOLD)
    request(lab, *_SILVER)


CHAPTERS = [plain_ip, steering, refusal, labels, flood, repair, overload, replan, reset]


def tell(lab: Lab) -> None:
    for number, chapter in enumerate(CHAPTERS, 1):
        typer.secho(f"\n{number}. {chapter.__doc__}", bold=True)
        chapter(lab)
