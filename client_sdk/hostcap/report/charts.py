"""Violations by month and hour, and capacity against risk."""

import numpy as np
from markupsafe import Markup
from matplotlib import colormaps
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from hostcap.analyses import Violations
from hostcap.phrases import MONTHS
from hostcap.report import svg
from hostcap.report.findings import Findings

_SHADES = 10


def draw_violations(violations: Violations) -> Markup:
    shares = violations.by_month_and_hour
    figure = Figure(figsize=(svg.WIDTH_INCHES, 3.3), layout="constrained")
    axes = figure.add_subplot()
    shades = ListedColormap(colormaps["YlOrRd"](np.linspace(0.15, 0.95, _SHADES)))
    mesh = axes.pcolormesh(
        np.ma.masked_invalid(shares),
        cmap=shades.with_extremes(under="#edf1f4", bad="white"),
        vmin=1e-12,  # so that never looks unlike rarely
        vmax=float(np.nanmax(shares)) or 1.0,
        edgecolors="white",
        linewidth=1.2,
    )
    axes.set_xticks(range(0, 25, 3), [f"{hour:02d}:00" for hour in range(0, 25, 3)])
    axes.set_yticks(np.arange(12) + 0.5, [month[:3] for month in MONTHS])
    axes.invert_yaxis()
    axes.spines[:].set_visible(False)
    bar = figure.colorbar(mesh, format=PercentFormatter(1), aspect=22, pad=0.015)
    bar.set_label("Scenarios beyond a limit")
    bar.ax.spines[:].set_visible(False)
    return svg.inline(figure, "The share of scenarios beyond a limit, by month and hour")


def draw_risk(findings: Findings) -> Markup:
    """The levels are evenly spaced, as those of interest crowd just below 1."""
    risk, levels, totals = findings.risk, findings.levels, findings.total_by_risk
    figure = Figure(figsize=(svg.WIDTH_INCHES, 2.9), layout="constrained")
    panels = (
        (f"Voltage level ν, with γ = {risk.gamma:g}", [(nu, risk.gamma) for nu in levels]),
        (f"Flow level γ, with ν = {risk.nu:g}", [(risk.nu, gamma) for gamma in levels]),
    )
    highest = max(total or 0.0 for total in totals.values()) or 1.0
    names = [{0.0: "0\nmean", 1.0: "1\nworst case"}.get(level, f"{level:g}") for level in levels]
    for axes, (title, points) in zip(figure.subplots(1, 2, sharey=True), panels, strict=True):
        values = np.array([totals[point] for point in points], dtype=np.float64)
        axes.fill_between(range(len(levels)), values, color="#3b4cc0", alpha=0.07, linewidth=0)
        axes.plot(values, color="#3b4cc0", marker="o", markersize=5, linewidth=2, clip_on=False)
        own = points.index((risk.nu, risk.gamma))
        axes.plot(own, values[own], "o", markersize=12, color=svg.INK, fillstyle="none")
        axes.set_xticks(range(len(levels)), names)
        axes.set(xlim=(-0.3, len(levels) - 0.6), ylim=(0, 1.1 * highest), axisbelow=True)
        axes.set_title(title, loc="left", size=10.5, weight="bold")
        axes.grid(axis="y")
        for at in np.flatnonzero(np.isnan(values)):
            axes.text(at, 0.03 * highest, "none", ha="center", size=8.5, color=svg.MUTED)
    figure.axes[0].set_ylabel("Hosting capacity, MW")
    return svg.inline(figure, "The hosting capacity against each risk level")
