"""The paper's experiments, as tables and plots beside its own figures.

Usage: python -m benchmarks.paper FOLDER [--quick]
"""

import sys
import tempfile
import time
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

import hostcap
from benchmarks.measuring import reference_study
from benchmarks.reference_data import REFERENCE_DATA
from hostcap import CheckSource, Conic, LimitKind, Model, Risk, Scenarios
from hostcap.study import Floats

RISKS = {"bus3": Risk(nu=0.8, gamma=0.8), "sce56": Risk(nu=0.9, gamma=0.8)}
# Read from the plots and the test box in the authors' repository, amadavan/RSHC.
THEIR_MW = {"bus3": 4.6, "sce56": 41.0}
# The paper's Tables I and II: the mean seconds and the count of each outcome.
OUTCOMES = ("in the hull", "beyond a cut", "solved, acceptable", "solved, unacceptable")
THEIR_TABLES = {
    "bus3": ((9.678e-4, 451), (1.195e-6, 489), (46.288, 47), (133.107, 13)),
    "sce56": ((1.473e-3, 6), (1.419e-6, 79), (978.764, 49), (1297.369, 16)),
}
INTRODUCTION = """# The paper's experiments

The feeders, sites, solar series and tested configurations are the authors'. **The load series is
not theirs**, which could not be had, so figures differ. They used MOSEK on other hardware.
"""


@dataclass(frozen=True)
class Effort:
    every: int
    levels: tuple[float, ...]
    sizes: dict[str, tuple[int, ...]]
    draws: int
    candidates: int
    seconds: float


FULL = Effort(
    1,
    (0, 0.4, 0.6, 0.8, 0.95),
    {"bus3": (100, 1000, 10_000), "sce56": (30, 300, 3000)},
    5,
    1000,
    60,
)
QUICK = Effort(4001, (0, 0.8), {"bus3": (4, 8), "sce56": (4,)}, 2, 10, 20)


class Experiments:
    def __init__(self, client: hostcap.Client, folder: Path, effort: Effort) -> None:
        self._client, self._folder, self._effort = client, folder, effort
        self._studies = {name: reference_study(name).every(effort.every) for name in RISKS}
        self._handles = {name: client.upload(study) for name, study in self._studies.items()}
        self._conic, self._random = Conic(time_limit=effort.seconds), np.random.default_rng(0)
        self._page = folder / "README.md"
        self._page.write_text(INTRODUCTION, encoding="utf-8")

    def capacity_against_gamma(self) -> None:
        figure, rows = Figure(figsize=(10, 4), layout="constrained"), []
        for axes, (name, study) in zip(figure.subplots(1, 2), self._handles.items(), strict=True):
            levels = self._effort.levels
            risks = [Risk(nu=g if name == "bus3" else 0.9, gamma=g) for g in levels]
            relaxed = [self._relaxed(study, risk) for risk in risks]
            curves = {
                model: study.sweep(risks, model=model)
                for model in (Model.CONSERVATIVE, Model.EXACT)
            }
            for model, optima in (curves | {Model.RELAXED: relaxed}).items():
                axes.plot(levels, [best.total_mw for best in optima], "o-", label=model)
            axes.plot(0.8, THEIR_MW[name], "k*", markersize=12, label="the authors', about")
            _label(axes, name, "gamma", "MW")
            for risk, best, *others in zip(risks, relaxed, *curves.values(), strict=True):
                theirs = THEIR_MW[name] if risk.gamma == 0.8 else ""
                figures = (
                    best.total_mw,
                    best.upper_bound_mw,
                    best.solve_seconds,
                    *(o.total_mw for o in others),
                )
                rows.append((name, risk.nu, risk.gamma, theirs, *figures))
        header = "Study,nu,gamma,Authors',Relaxed MW,Its bound,Seconds,Conservative,Exact"
        self._section("Capacity against gamma", figure, header, rows)

    def spread_against_scenarios(self) -> None:
        figure, rows = Figure(figsize=(10, 4), layout="constrained"), []
        for axes, (name, study) in zip(figure.subplots(1, 2), self._studies.items(), strict=True):
            sizes, draws = self._effort.sizes[name], range(self._effort.draws)
            totals = np.array(
                [
                    [self._relaxed(self._drawn(study, size), RISKS[name]).total_mw for _ in draws]
                    for size in sizes
                ],
                np.float64,
            )
            means, deviations = totals.mean(axis=1), totals.std(axis=1, ddof=1)
            axes.errorbar(
                sizes, means, deviations, fmt="o-", capsize=4, label=f"{len(draws)} draws"
            )
            axes.set_xscale("log")
            _label(axes, name, "scenarios", "relaxed MW")
            rows += [(name, *row) for row in zip(sizes, means, deviations, strict=True)]
        self._section(
            "Spread against the number of scenarios",
            figure,
            "Study,Scenarios,Mean MW,Deviation",
            rows,
        )

    def violations(self) -> None:
        figure, rows, study, risk = (
            Figure(figsize=(10, 4), layout="constrained"),
            [],
            self._handles["sce56"],
            RISKS["sce56"],
        )
        optima = self._relaxed(study, risk, audit_all=True), study.optimize(risk, audit_all=True)
        for axes, best in zip(figure.subplots(1, 2), optima, strict=True):
            for kind, thermal, level in (("voltage", False, risk.nu), ("flow", True, risk.gamma)):
                own = [
                    e for e in best.audit.limits if (e.limit.kind is LimitKind.THERMAL) == thermal
                ]
                shares = [entry.violation_share for entry in own]
                axes.ecdf(shares, label=kind)
                axes.axvline(1 - level, color="gray", linestyle=":")
                rows.append((best.model, kind, len(own), 1 - level, max(shares)))
            _label(
                axes,
                f"the {best.model} optimum",
                "share of scenarios beyond the limit, in AC",
                "share of limits",
            )
        note = "The paper counts violations in the relaxed flows: all are below 1 − level."
        note += " These are in AC."
        self._section(
            "Violations on sce56", figure, "Model,Limits,Count,1 − level,Largest share", rows, note
        )

    def growth_and_run_times(self) -> None:
        figure = Figure(figsize=(13, 6.5), layout="constrained")
        for row, level in zip(figure.subplots(2, 4), (0.6, 0.8), strict=True):
            times = self._follow(
                "bus3", self._handles["bus3"], Risk(nu=level, gamma=level), list(row)
            )
        note = "The hull is green, and what cuts reject is orange. Hollow points needed the solver."
        self._section("Growth of the region on bus3", figure, "", [], note)
        self._run_times("bus3", times)
        study = self._studies["sce56"]
        drawn = self._drawn(study, min(15_000, len(study.scenarios)))
        self._run_times("sce56", self._follow("sce56", drawn, RISKS["sce56"], []))

    def _follow(
        self, name: str, study: hostcap.StudyHandle, risk: Risk, panels: list[Axes]
    ) -> dict[str, list[float]]:
        """Check the authors' configurations one by one, drawing the region on the way."""
        points = hostcap.read_candidates(
            REFERENCE_DATA / name / "paper_candidates.csv", study.sites
        )
        points, times, solved = points[: self._effort.candidates], defaultdict(list), []
        stops = dict(
            zip((len(points) // share or 1 for share in (100, 20, 10, 1)), panels, strict=False)
        )
        for number, point in enumerate(points, start=1):
            started = time.perf_counter()
            check = study.check(point, risk, model=Model.RELAXED, conic=self._conic)
            solved.append(check.source is CheckSource.SOLVER)
            outcome = OUTCOMES[2 * solved[-1] + (not check.acceptable)]
            times["undecided" if check.verdict == "undecided" else outcome].append(
                time.perf_counter() - started
            )
            if number in stops:
                _draw_region(
                    stops[number], study.region(risk, model=Model.RELAXED), points[:number], solved
                )
                stops[number].set_title(f"nu = gamma = {risk.nu}, {number} checks")
        return times

    def _run_times(self, name: str, times: dict[str, list[float]]) -> None:
        theirs = dict(zip(OUTCOMES, THEIR_TABLES[name], strict=True))
        rows = [
            (
                outcome,
                np.mean(times[outcome]) if times[outcome] else "",
                len(times[outcome]),
                *theirs.get(outcome, ("", "")),
            )
            for outcome in (*OUTCOMES, "undecided")
        ]
        note = "Our times are of whole calls through gRPC, with the learning that they led to."
        self._section(
            f"Run times on {name}",
            None,
            "Outcome,Mean seconds,Count,The paper's seconds,Its count",
            rows,
            note,
        )

    def _relaxed(
        self, study: hostcap.StudyHandle, risk: Risk, audit_all: bool = False
    ) -> hostcap.Optimum:
        return study.optimize(risk, model=Model.RELAXED, conic=self._conic, audit_all=audit_all)

    def _drawn(self, study: hostcap.Study, size: int) -> hostcap.StudyHandle:
        full, rows = study.scenarios, self._random.choice(len(study.scenarios), size, replace=False)
        load, solar = (
            {name: values[rows] for name, values in kind.items()}
            for kind in (full.load, full.solar)
        )
        return self._client.upload(
            replace(study, scenarios=Scenarios(load=load, solar=solar)), label=""
        )

    def _section(
        self,
        title: str,
        figure: Figure | None,
        header: str,
        rows: Sequence[Sequence[object]],
        note: str = "",
    ) -> None:
        lines = [f"\n## {title}\n", note, ""]
        if figure is not None:
            name = title.lower().replace(" ", "-") + ".png"
            figure.savefig(self._folder / name, dpi=110)
            lines += [f"![{title}]({name})", ""]
        for row in (header.split(","), ["---"] * len(header.split(",")), *rows) if rows else ():
            lines.append(
                "| "
                + " | ".join(f"{c:.5g}" if isinstance(c, float) else str(c) for c in row)
                + " |"
            )
        with self._page.open("a", encoding="utf-8") as page:
            print("\n".join(lines), file=page)
        print("\n".join(lines), flush=True)


def _label(axes: Axes, title: str, across: str, up: str) -> None:
    axes.set(title=title, xlabel=across, ylabel=up)
    axes.legend()


def _draw_region(axes: Axes, region: hostcap.Region, points: Floats, solved: list[bool]) -> None:
    grid = np.stack(np.meshgrid(*[np.linspace(0, 4, 120)] * 2), axis=-1)
    shade = [
        {"acceptable": 1, "unacceptable": -1}.get(c.verdict, 0)
        for c in region.check_many(grid.reshape(-1, 2))
    ]
    axes.imshow(
        np.reshape(shade, grid.shape[:2]),
        extent=(0, 4, 0, 4),
        origin="lower",
        cmap="RdYlGn",
        vmin=-3,
        vmax=3,
    )
    axes.scatter(
        points[:, 0],
        points[:, 1],
        s=np.where(solved, 30, 4),
        c=["none" if s else "k" for s in solved],
        edgecolors="k",
    )
    axes.set(xlabel=f"{region.sites[0]}, MW", ylabel=f"{region.sites[1]}, MW")


def main(folder: Path, effort: Effort) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory() as data, hostcap.connect(data_dir=data) as client:
        experiments = Experiments(client, folder, effort)
        experiments.capacity_against_gamma()
        experiments.spread_against_scenarios()
        experiments.violations()
        experiments.growth_and_run_times()


if __name__ == "__main__":
    if len(sys.argv) < 2:
        sys.exit(__doc__)
    main(Path(sys.argv[1]), QUICK if "--quick" in sys.argv else FULL)
