"""A picture of a network."""

import io
import math
import os
import warnings
from collections import defaultdict
from collections.abc import Callable

import numpy as np
from matplotlib import font_manager, get_cachedir, rcParams
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from topologies.builder import counted
from topologies.chart import FONT_SIZE, RADIUS, chart
from topologies.model import Link, Network
from topologies.structure import bridges
from topologies.units import format_bandwidth

Places = dict[str, tuple[float, float]]

_LINK, _BRIDGE, _NODE = "#7d8ea3", "#d55e00", "#14507d"
_MARGIN = 45
_MOST_PIXELS = 5000


def draw(
    network: Network, file_format: str, notify: Callable[[str], None] = lambda note: None
) -> bytes:
    """Links are wider with capacity and dashed without one, and bridges stand out."""
    placed = chart(network)
    places = {name: (spot.x, spot.y) for name, spot in placed.spots.items()}
    families, lacking = _fonts(network.name + "".join(places if placed.named else ()))
    if lacking:
        notify(
            f"no installed font has {lacking[:10]!r}, so the picture shows boxes; install one, "
            f"such as Noto Sans CJK, and delete Matplotlib's list of fonts in {get_cachedir()}"
        )
    # One unit of the chart is one point of the picture.
    width, height = max(placed.width + _MARGIN, 600), placed.height + 2 * _MARGIN
    figure = Figure(figsize=(width / 72, height / 72))
    axes = figure.add_axes((0, _MARGIN / height, 1, placed.height / height))
    axes.set_xlim((placed.width - width) / 2, (placed.width + width) / 2)
    axes.set_ylim(placed.height, 0)
    axes.set_axis_off()
    sizes = f"{counted(len(places), 'node')}, {counted(len(network.cables()), 'cable')}"
    axes.set_title(f"{network.name}: {sizes}", parse_math=False, fontsize=16, family=families)
    if keys := _draw_links(axes, network, places):
        figure.legend(handles=keys, loc="lower center", ncols=len(keys), fontsize=FONT_SIZE)
    size = (2 * RADIUS) ** 2 if placed.named else 9
    xs, ys = zip(*places.values(), strict=True)
    axes.scatter(xs, ys, s=size, color=_NODE, edgecolors="white", linewidths=0.5, zorder=3)
    for name, spot in placed.spots.items() if placed.named else ():
        text = axes.text(spot.x, spot.label_y, name, ha="center", va="center", parse_math=False)
        text.set(fontsize=FONT_SIZE, family=families)
        text.set_bbox({"color": "white", "alpha": 0.7, "pad": 0.5, "linewidth": 0})
    picture = io.BytesIO()
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        dpi = 72 * min(1.5, _MOST_PIXELS / max(width, height))
        figure.savefig(picture, format=file_format, dpi=dpi)
    return picture.getvalue()


def _fonts(text: str) -> tuple[list[str], str]:
    """The usual font, then others for the characters that it lacks; and those that none has."""

    def lacking(characters: str, file: str) -> str:
        font = font_manager.get_font(file)
        return "".join(c for c in characters if not font.get_char_index(ord(c)))

    families = list(rcParams["font.family"])
    missing = lacking(
        "".join(dict.fromkeys(text)), font_manager.findfont(font_manager.FontProperties())
    )
    for entry in font_manager.fontManager.ttflist:
        # Matplotlib's last resort has a box for everything.
        plain = entry.style == "normal" and entry.weight == 400 and "Last Resort" not in entry.name
        if missing and plain and os.path.exists(entry.fname):
            if (rest := lacking(missing, entry.fname)) != missing:
                families.append(entry.name)
            missing = rest
    return families, missing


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
    gap = min(40, 100 / len(bundle)) / max(math.hypot(*sideways), 100)
    curves = []
    for rank, link in enumerate(bundle):
        bow = (rank - (len(bundle) - 1) / 2) * gap
        curve = start + along * (end - start) + along * (1 - along) * bow * sideways
        curves.append(curve if link.src == bundle[0].src else curve[::-1])
    return curves
