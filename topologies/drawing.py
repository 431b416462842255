"""A picture of a network."""

import io
import math
import warnings
from collections import defaultdict

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from topologies.builder import counted
from topologies.layout import layout
from topologies.model import Link, Network
from topologies.structure import bridges
from topologies.units import format_bandwidth

Places = dict[str, tuple[float, float]]

_LINK, _BRIDGE, _NODE = "#7d8ea3", "#d55e00", "#14507d"
_INCHES = 11
_FONT_POINTS = 8


def draw(network: Network, file_format: str) -> bytes:
    """Links are wider with capacity and dashed without one, and bridges stand out."""
    places = layout(network)
    points = np.array(list(places.values()))
    low, high = points.min(axis=0) - 0.07, points.max(axis=0) + 0.07
    width, height = np.maximum(high - low, (0.7, 0.2))
    middle = (low + high) / 2
    figure = Figure(figsize=(_INCHES * width, _INCHES * height + 1))
    axes = figure.add_axes((0, 0.5 / figure.get_figheight(), 1, 1 - 1 / figure.get_figheight()))
    axes.set_xlim(middle[0] - width / 2, middle[0] + width / 2)
    axes.set_ylim(middle[1] - height / 2, middle[1] + height / 2)
    axes.set_axis_off()
    sizes = f"{counted(len(places), 'node')}, {counted(len(network.cables()), 'cable')}"
    axes.set_title(f"{network.name}: {sizes}", parse_math=False)
    if keys := _draw_links(axes, network, places):
        figure.legend(handles=keys, loc="lower center", ncols=len(keys), frameon=False)
    size = min(70, max(4, 2500 / len(places)))
    axes.scatter(*points.T, s=size, color=_NODE, edgecolors="white", linewidths=0.5, zorder=3)
    _draw_names(axes, places)
    picture = io.BytesIO()
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        figure.savefig(picture, format=file_format, dpi=130)
    return picture.getvalue()


def _draw_links(axes: Axes, network: Network, places: Places) -> list[Line2D]:
    cables = network.cables()
    weak = {link.id for link in bridges(network)}
    speeds = sorted({link.capacity_bps for link in cables if link.capacity_bps is not None})
    widths = {bps: 1 + 2.5 * rank / max(len(speeds) - 1, 1) for rank, bps in enumerate(speeds)}
    bundles: dict[frozenset[str], list[Link]] = defaultdict(list)
    for link in cables:
        bundles[frozenset((link.src, link.dst))].append(link)
    drawn = [link for bundle in bundles.values() for link in bundle]
    curves = [curve for bundle in bundles.values() for curve in _curves(bundle, places)]
    axes.add_collection(
        LineCollection(
            curves,
            colors=[_BRIDGE if link.id in weak else _LINK for link in drawn],
            linewidths=[1 if k.capacity_bps is None else widths[k.capacity_bps] for k in drawn],
            linestyles=["--" if link.capacity_bps is None else "-" for link in drawn] or "-",
        )
    )
    for link, curve in zip(drawn, curves, strict=True):
        if link.reverse is None:
            arrow = {"arrowstyle": "-|>", "color": _BRIDGE if link.id in weak else _LINK}
            axes.annotate("", tuple(curve[7]), tuple(curve[6]), arrowprops=arrow)
    shown = speeds if len(speeds) <= 4 else [speeds[0], speeds[len(speeds) // 2], speeds[-1]]
    keys = [Line2D([], [], color=_LINK, lw=widths[b], label=format_bandwidth(b)) for b in shown]
    if any(link.capacity_bps is None for link in cables):
        keys.append(Line2D([], [], color=_LINK, lw=1, ls="--", label="no capacity"))
    if weak:
        keys.append(Line2D([], [], color=_BRIDGE, label="bridge"))
    return keys


def _curves(bundle: list[Link], places: Places) -> list[np.ndarray]:
    """Parallel cables bow apart."""
    start, end = np.array(places[bundle[0].src]), np.array(places[bundle[0].dst])
    along = np.linspace(0, 1, 11)[:, None]
    sideways = np.array([start[1] - end[1], end[0] - start[0]])
    gap = min(0.25, 0.04 / (math.hypot(*sideways) or 1), 1 / len(bundle))
    curves = []
    for rank, link in enumerate(bundle):
        bow = (rank - (len(bundle) - 1) / 2) * gap
        curve = start + along * (end - start) + along * (1 - along) * bow * sideways
        curves.append(curve if link.src == bundle[0].src else curve[::-1])
    return curves


def _draw_names(axes: Axes, places: Places) -> None:
    """Put each name on a free side of its node, or leave it out where there is none."""
    if len(places) > 1000:
        return
    tall = _FONT_POINTS / 72 / _INCHES
    boxes = [(x, y, tall / 2, tall / 2) for x, y in places.values()]
    for name, (x, y) in places.items():
        wide = tall * 0.65 * len(name)
        beside = (wide + tall * 1.4) / 2
        for dx, dy in (0, tall * 1.3), (0, -tall * 1.3), (beside, 0), (-beside, 0):
            if all(
                abs(x + dx - bx) * 2 > wide + bw or abs(y + dy - by) * 2 > tall + bh
                for bx, by, bw, bh in boxes
            ):
                boxes.append((x + dx, y + dy, wide, tall))
                text = axes.text(x + dx, y + dy, name, ha="center", va="center", parse_math=False)
                text.set_fontsize(_FONT_POINTS)
                text.set_bbox({"color": "white", "alpha": 0.7, "pad": 0.5, "linewidth": 0})
                break
