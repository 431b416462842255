"""The demo: chapters that each show one thing on NSFNET, with real packets.

A chapter's docstring is its title. Each finds the network as the one before left it.
"""

import itertools
from collections.abc import Callable, Sequence

import typer

from controller.lab.lab import Lab
from topologies.emulation.traffic import Stream, follow, route
from topologies.errors import MplsteError

RATE_SCALE = 0.05
"""Slow enough for any machine to overload a link."""


def say(text: str) -> None:
    typer.echo(f"   {text}")


def arrows(path: Sequence[str]) -> str:
    return " > ".join(path)


def request(lab: Lab, name: str, src: str, dst: str, bandwidth: str) -> None:
    typer.secho(f"   $ mplste lsp add {name} {src} {dst} {bandwidth}", fg="cyan")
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
    request(lab, "gold", "s3", "s10", "70M")
    say("That leaves 30M on the shortest path, which is too little for the next one.")
    request(lab, "silver", "s2", "s10", "60M")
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


def repair(lab: Lab) -> None:
    """A link fails under traffic"""
    a, b = list(itertools.pairwise(lab.lsp("silver")["path"]))[-2]
    say("Sending 1,000 packets a second over silver. The controller is paused, so it cannot help.")
    with Stream(lab.net, "h2", "h10") as stream:
        lab.controller.pause()
        stream.wait_flowing(300)
        typer.secho(f"   mininet> link {a} {b} down", fg="cyan")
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


CHAPTERS: list[Callable[[Lab], None]] = [plain_ip, steering, refusal, labels, repair]


def tell(lab: Lab) -> None:
    for number, chapter in enumerate(CHAPTERS, 1):
        typer.secho(f"\n{number}. {chapter.__doc__}", bold=True)
        chapter(lab)
