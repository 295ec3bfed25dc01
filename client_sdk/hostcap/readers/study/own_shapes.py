"""A circuit's own shapes, paired with the rows of the study's tables."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from hostcap.circuit import Circuit, CircuitLoad
from hostcap.readers.names import Names, split_unit
from hostcap.readers.networks.network import Network
from hostcap.readers.networks.opendss.shapes import Profiles, Shape, Shapes
from hostcap.readers.profiles.dates import DAY, HOUR, shown
from hostcap.readers.profiles.joining import Series
from hostcap.readers.profiles.timeline import duration, in_year, is_leap_day
from hostcap.readers.reading import Reading, refusal, some
from hostcap.study import Floats

# The column that `hostcap init` writes beside a network's own shapes.
CLEAR_SKY = "clear_sky_placeholder"
_YEAR_H = 8760
_START_OF_2001 = int(np.datetime64("2001-01-01", "s").astype(np.int64))


def is_demand(load: CircuitLoad) -> bool:
    """Storage, and a generator that may draw power, are among a circuit's loads too."""
    return load.name.startswith("Load.")


def has_load_shapes(network: Network | None) -> bool:
    return network is not None and any(
        name.startswith("Load.") and active.shape
        for name, (active, _) in network.shapes.powers.items()
    )


def in_classes(network: Network, circuit: Circuit, headers: Iterable[str]) -> Network:
    """The network with its demand alone, for a load table to describe.

    A load's class is its own name if a column has that, and else the name of its shape.
    """
    columns = Names(name for header in headers for name in (header, split_unit(header)[0]))

    def class_of(load: CircuitLoad) -> str:
        own = (name for name in (load.name, load.name.partition(".")[2]) if columns.find(name))
        shape = load.name in network.shapes.powers and network.shapes.powers[load.name][0].shape
        return next(own, shape.name if shape else "")

    loads = [replace(load, profile=class_of(load)) for load in circuit.loads if is_demand(load)]
    return replace(network, feeder=replace(circuit, loads=loads))


def with_own_shapes(
    network: Network, circuit: Circuit, rows: Series, align: str, reading: Reading
) -> tuple[Circuit, Series]:
    """The circuit following its shapes, and the rows with those profiles added.

    Where the rows have load profiles, the demand follows those instead.
    """
    shapes, demand = network.shapes, [load.name for load in circuit.loads if is_demand(load)]
    if rows.load:
        if has_load_shapes(network):
            reading.note(network.source, f"{rows.source} takes the place of its loads' shapes")
        tabled = set(demand)
        shapes = replace(shapes, powers={k: v for k, v in shapes.powers.items() if k not in tabled})
    elif flat := [name for name in demand if name not in shapes.powers]:
        reading.note(
            network.source, f"these loads have no shape, and are constant: {some(flat, 4)}"
        )
    if CLEAR_SKY in rows.solar:
        note = "its sun is a cloudless placeholder; replace it before you trust a figure"
        reading.note(rows.source, note)
    hours = _hours(shapes, rows, network.source, align, reading)
    own = Profiles(shapes, hours, frozenset([*rows.load, *rows.solar]))
    circuit = own.bound(circuit)
    return circuit, replace(rows, load=rows.load | own.load, solar=rows.solar | own.solar)


def _hours(shapes: Shapes, rows: Series, script: str, align: str, reading: Reading) -> Floats:
    """The hour at which OpenDSS reads the shapes for each row, which is the end of its step."""
    numbers, used = np.arange(1.0, len(rows) + 1), shapes.used()
    if not used:
        return numbers
    longest = max(used, key=lambda shape: shape.period_h)
    by_date = rows.timeline is not None and align in ("calendar", "overlap")
    step_h = _step_h(longest, rows, by_date)
    if other := [each.name for each in used if abs(each.interval_h / step_h - 1) > 1e-6]:
        text = f"its rows are {_span(step_h)} apart, and these shapes are read at that step"
        reading.note(rows.source, f"{text}: {some(other, 4)}")
    if rows.timeline and by_date:
        wall = rows.timeline.wall - DAY * is_leap_day(rows.timeline.wall)
        reading.note(rows.source, f"aligned by calendar with the shapes of {script}")
        return (in_year(wall, 2001)[0] - _START_OF_2001) / HOUR + step_h
    if len(rows) * step_h < 0.99 * longest.period_h and align != "overlap":
        flaw = (
            f"has {len(rows):,} rows, but the shape {longest.name} of {script} has"
            f' {len(longest.values):,} values; set align = "overlap" to study a part of it'
        )
        raise refusal(rows.source, flaw)
    if short := [each.name for each in used if each.period_h < 0.99 * len(rows) * step_h]:
        reading.note(script, f"these shapes are repeated to fill the rows: {some(short, 4)}")
    _note_late_start(rows, longest, reading)
    return numbers * step_h


def _step_h(longest: Shape, rows: Series, by_date: bool) -> float:
    """As many rows as values are paired one to one, whatever their times say."""
    own_h = longest.period_h / len(longest.values)
    if len(rows) == len(longest.values) and not by_date:
        return own_h
    if rows.timeline and rows.timeline.step:
        return rows.timeline.step / HOUR
    years = (hours / len(rows) for hours in (_YEAR_H, _YEAR_H + 24) if len(rows) % hours == 0)
    return next(years, own_h)


def _note_late_start(rows: Series, longest: Shape, reading: Reading) -> None:
    if rows.timeline:
        first = rows.timeline.wall[:1]
        into_year = (in_year(first, 2001)[0][0] - _START_OF_2001) / HOUR
        if into_year % min(longest.period_h, _YEAR_H) > 1:
            text = f"its first row, {shown(first[0])}, is paired with the shapes' first value"
            reading.note(rows.source, f'{text}; set align = "calendar" to pair them by date')


def _span(hours: float) -> str:
    return duration(max(round(hours * HOUR), 1))
