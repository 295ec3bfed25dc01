"""The feeder, coloured by headroom."""

from collections.abc import Iterable, Sequence
from itertools import product

import numpy as np
from markupsafe import Markup
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure

from hostcap.circuit import Circuit
from hostcap.report import svg, wording
from hostcap.report.findings import Findings
from hostcap.report.layout import Layout, Tree
from hostcap.report.scale import Scale
from hostcap.risk import Limit, traits
from hostcap.study import Floats

# Points, as matplotlib and SVG measure them.
_WIDTH, _MARGIN, _TALLEST = svg.WIDTH_INCHES * 72, 30.0, 600.0
_WIDEST_STEP = 36.0
_MOST_NAMED_BUSES, _MOST_NAMED_SITES, _LONGEST_LABEL = 150, 12, 22


def draw_feeder(
    findings: Findings, tree: Tree, layout: Layout, scale: Scale, marked: Sequence[Limit], halo: str
) -> Markup:
    """The `marked` limits get a halo of that colour."""
    page, height = _fit(layout)
    figure = Figure(figsize=(svg.WIDTH_INCHES, height / 72))
    axes = figure.add_axes((0, 0, 1, 1), xlim=(0, _WIDTH), ylim=(0, height))
    axes.set_axis_off()
    buses, sites = findings.headroom.buses, findings.study.sites
    dot = _dot_diameter(page)
    line, ring = max(dot / 3.6, 1.1), dot * 1.35 + 3
    colours = dict.fromkeys(page.places, svg.INK)
    colours |= {each.bus: scale.colour(each.headroom_mw) for each in buses}

    def lines(ends: Iterable[tuple[str, complex]], width: float, colour: str = "") -> None:
        pairs = list(ends)
        segments = [_xy([end, page.places[bus]]) for bus, end in pairs]
        shades = colour or [colours[bus] for bus, _ in pairs]
        axes.add_collection(LineCollection(segments, colors=shades, lw=width, capstyle="round"))

    def dots(names: Iterable[str], diameter: float, **look: object) -> None:
        points = _xy([page.places[name] for name in names])
        axes.scatter(points[:, 0], points[:, 1], s=diameter**2, zorder=3).set(**look)

    def course(branch: str) -> tuple[str, complex]:
        near, far = tree.ends[branch][0], tree.ends[branch][-1]
        near, far = (far, near) if tree.parent.get(near) == far else (near, far)
        return far, page.taps[far] if tree.parent.get(far) == near else page.places[near]

    at_limit = [m.element for m in marked if traits(m.kind).element == "branch"]
    lines(map(course, dict.fromkeys(at_limit)), ring, halo)
    at_limit = [m.element for m in marked if traits(m.kind).element == "bus"]
    dots(at_limit, ring + dot / 2 + 3, facecolor=halo, linewidth=0, zorder=1)
    lines(((one, page.places[other]) for one, other in tree.ties), line / 2, svg.MUTED)
    circuit = findings.study.feeder if isinstance(findings.study.feeder, Circuit) else None
    laterals = {bus.name for bus in circuit.buses if len(bus.phases) < 3} if circuit else set()
    lines((each for each in page.taps.items() if each[0] in laterals), line / 2)
    lines((each for each in page.taps.items() if each[0] not in laterals), line)
    lines(page.busbar_ends.items(), 1.9 * line)
    site_buses = dict.fromkeys(site.bus for site in sites)
    dots(site_buses, ring, facecolor="white", edgecolor=svg.INK, linewidth=line / 2)
    fills = [colours[each.bus] for each in buses]
    dots((each.bus for each in buses), dot, facecolor=fills, linewidth=0, gid="buses")
    sources = _xy([page.places[bus] for bus in tree.sources])
    axes.scatter(sources[:, 0], sources[:, 1], s=120, marker="s", color=svg.INK, zorder=4)
    regulated = (course(each.element)[0] for each in (circuit.regulators if circuit else ()))
    at = _xy([page.places[bus] for bus in dict.fromkeys(regulated)])
    axes.scatter(at[:, 0], at[:, 1], ring**2, "white", marker="D", edgecolor=svg.INK, zorder=2.5)

    labels = _Labels(axes, page, dot, height)
    for bus in tree.sources:
        labels.add(bus, bus, 6.5, bold=True)
    if len(sites) <= _MOST_NAMED_SITES:
        for site in sites:
            labels.add(site.bus, site.name, ring / 2.4, bold=True)
    if len(buses) <= _MOST_NAMED_BUSES:
        for each in buses:
            labels.add(each.bus, each.bus, ring / 2.4 if each.bus in site_buses else dot / 2 + 0.1)
    tips = [wording.bus_summary(each) for each in buses]
    return svg.inline(figure, "The feeder, with each bus coloured by headroom", {"buses": tips})


def _xy(points: Sequence[complex]) -> Floats:
    return np.array([(point.real, point.imag) for point in points]).reshape(-1, 2)


def _fit(layout: Layout) -> tuple[Layout, float]:
    """The layout in points, and the figure's height. Only a diagram may be stretched."""
    (left, right), (bottom, top) = layout.span(1), layout.span(-1j)
    across = (_WIDTH - 2 * _MARGIN) / (right - left) if right > left else np.inf
    up = (_TALLEST - 2 * _MARGIN) / (top - bottom) if top > bottom else np.inf
    if layout.to_scale:
        across = up = min(across, up)
    else:
        across = min(across, 3 * _WIDEST_STEP)
        up = min(up, max(0.8 * min(across, _WIDEST_STEP), 12.0))
    height = (top - bottom) * up + 2 * _MARGIN

    def moved(points: dict[str, complex]) -> dict[str, complex]:
        return {
            bus: complex(
                (point.real - (left + right) / 2) * across + _WIDTH / 2,
                (point.imag - bottom) * up + _MARGIN,
            )
            for bus, point in points.items()
        }

    return Layout(moved(layout.places), moved(layout.taps), moved(layout.busbar_ends)), height


def _dot_diameter(page: Layout) -> float:
    lengths = [abs(page.places[bus] - tap) for bus, tap in page.taps.items()]
    return float(np.clip(0.62 * np.quantile(lengths or [_WIDEST_STEP], 0.25), 2.6, 9.5))


class _Labels:
    """Names beside their buses. One that would cover another name or a bus is left out."""

    def __init__(self, axes: Axes, page: Layout, dot: float, height: float) -> None:
        self._axes, self._page, self._height = axes, page, height
        centres = _xy(list(page.places.values()))
        self._buses = np.hstack([centres - dot / 2, centres + dot / 2])
        self._taken = np.empty((0, 4))

    def add(self, bus: str, name: str, clearance: float, bold: bool = False) -> None:
        text = svg.printable(name)
        text = text if len(text) <= _LONGEST_LABEL else text[: _LONGEST_LABEL - 1] + "…"
        size = 9.5 if bold else 8.0
        width, at = 0.6 * size * len(text), self._page.places[bus]
        free = []
        for above, right in product((-1, 1) if bold else (1, -1), (1, -1)):
            x = at.real + right * clearance - (right < 0) * width
            y = at.imag + above * clearance - (above < 0) * size
            box = np.array([x, y, x + width, y + size])
            inside = x >= 0 and x + width <= _WIDTH and y >= 0 and y + size <= self._height
            if inside and not _covered(box, self._taken):
                free.append((_covered(box, self._buses), right, box))
        if not free:
            return
        covered, right, box = min(free, key=lambda option: option[0])
        if covered and not bold:
            return
        self._taken = np.vstack([self._taken, box])
        self._axes.text(
            box[0] if right > 0 else box[2],
            box[1] + 0.15 * size,
            text,
            ha="left" if right > 0 else "right",
            size=size,
            weight="bold" if bold else "normal",
            color=svg.INK if bold else svg.MUTED,
            zorder=5,
        )


def _covered(box: Floats, others: Floats) -> int:
    """How many of the other boxes this one overlaps. A box is left, bottom, right, top."""
    return int(((others[:, :2] < box[2:]) & (others[:, 2:] > box[:2])).all(axis=1).sum())
