"""The intervals of played traffic, as text and as JSON."""

from collections.abc import Callable, Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Any

from controller.lab.playback import Delivery, Figures, Interval
from topologies.model import Network
from topologies.units import format_bandwidth

_SHOWN = 10
_LEGEND = "Figures are predicted / measured."


def _percent(share: float) -> str:
    return f"{share:.1%}"


def _loss(share: float) -> str:
    """A loss is never rounded away."""
    return "0" if not share else "<0.01%" if share < 1e-4 else f"{share:.2%}"


def _ms(seconds: float) -> str:
    return f"{1000 * seconds:.1f}"


def _both(show: Callable[[float], str], *values: float | None) -> str:
    return " / ".join("-" if value is None else show(value) for value in values)


def _line(cells: Sequence[object], widths: Sequence[int]) -> str:
    *first, last = map(str, cells)
    return "  ".join([*map(str.ljust, first, widths), last]).rstrip()


def _widths(network: Network) -> list[int]:
    return [8, 7, max([12, *(len(str(link)) for link in network.links)]), 15, 11, 15, 13]


def heading(network: Network) -> list[str]:
    columns = ["interval", "offered", "busiest link", "peak", "largest gap", "loss", "delay, ms"]
    return [_LEGEND, _line([*columns, "matrix"], _widths(network))]


def row(network: Network, interval: Interval) -> str:
    predicted, measured = interval.predicted, interval.measured
    gaps = predicted and zip(predicted.utilization, measured.utilization, strict=True)
    cells = [
        interval.number,
        format_bandwidth(float(f"{interval.offered_bps:.3g}")),
        max(network.links, key=lambda link: measured.utilization[link.id], default="-"),
        _both(_percent, predicted.max_utilization if predicted else None, measured.max_utilization),
        _percent(max((abs(a - b) for a, b in gaps), default=0)) if gaps else "-",
        *_delivery(predicted, measured),
        Path(interval.matrix).name + " (rerouted)" * interval.rerouted,
    ]
    return _line(cells, _widths(network))


def details(network: Network, interval: Interval) -> list[str]:
    """The busiest links, and the pairs that fare worst."""
    predicted, measured = interval.predicted, interval.measured
    links = sorted(network.links, key=lambda link: -measured.utilization[link.id])[:_SHOWN]
    pairs = sorted(measured.pairs.items(), key=lambda x: (-x[1].loss, -(x[1].delay_s or 0)))
    width = max(len(f"{a}->{b}") for a, b in [*measured.pairs, *((x.src, x.dst) for x in links)])
    rows: list[Sequence[object]] = [["link", "utilization"]]
    for link in links:
        shares = (of.utilization[link.id] if of else None for of in (predicted, measured))
        rows.append([link, _both(_percent, *shares)])
    rows += [[""], ["pair", "loss", "delay, ms"]]
    for pair, delivery in pairs[:_SHOWN]:
        rows.append(
            ["->".join(pair), *_delivery(predicted and predicted.pairs.get(pair), delivery)]
        )
    title = f"Interval {interval.number}: {interval.lost:,} of {interval.sent:,} packets were lost."
    return [f"{title} {_LEGEND}", *(_line(cells, [width, 17]) for cells in rows)]


def document(network: Network, interval: Interval) -> dict[str, Any]:
    def figures(of: Figures) -> dict[str, Any]:
        return {
            "max_utilization": of.max_utilization,
            "loss": of.loss,
            "delay_s": of.delay_s,
            "links": [
                {"id": link.id, "from": link.src, "to": link.dst, "utilization": share}
                for link, share in zip(network.links, of.utilization, strict=True)
            ],
            "pairs": [{"from": a, "to": b, **x._asdict()} for (a, b), x in of.pairs.items()],
        }

    predicted = interval.predicted and figures(interval.predicted)
    return asdict(interval) | {"predicted": predicted, "measured": figures(interval.measured)}


def _delivery(predicted: Figures | Delivery | None, measured: Figures | Delivery) -> list[str]:
    return [
        _both(_loss, None if predicted is None else predicted.loss, measured.loss),
        _both(_ms, None if predicted is None else predicted.delay_s, measured.delay_s),
    ]
