"""A solar table's columns as output per MW installed."""

import re
from collections.abc import Collection

import numpy as np

from hostcap.readers.names import Names, split_unit, units_named
from hostcap.readers.profiles.dates import DAY, HOUR
from hostcap.readers.profiles.profile_table import Profiles
from hostcap.readers.reading import Reading, quoted, some
from hostcap.study import Floats

# An inverter draws a little at night. Anything lower is a code for missing data, or a wrong sign.
LEAST_NIGHT_READING = -0.02
# The edge of a cloud can lift output some way above the rating, but not by half.
MOST_OUTPUT = 1.5
LEAST_PEAK = 0.01
_DIVISORS = {"": 1.0, "pu": 1.0, "%": 100.0, "w/kw": 1e3, "kw/mw": 1e3}
_DIVISORS |= dict.fromkeys(("w/w", "kw/kw", "mw/mw"), 1.0)


def solar_profiles(table: Profiles, wanted: Collection[str], reading: Reading) -> dict[str, Floats]:
    """`wanted` are the names that sites and plants ask for."""
    body, asked = table.body, Names(wanted)
    profiles: dict[str, Floats] = {}
    flaws: list[tuple[int, str]] = []
    faults, lifted = [], []
    for header, values in table.columns.items():
        name, unit = split_unit(header)
        name = header if asked.find(header) else name
        column, divisor = f"column {quoted(header)}", _DIVISORS.get(unit.removesuffix("p"))
        if divisor is None or (not unit and any(map(_speaks_of_power, (header, body.title)))):
            flaw = (
                f"{column} is not output per MW installed; divide it by the plant's size, "
                "and mark it (pu) if its name or the title speaks of kW or MW"
            )
            faults.append(body.header_fault(flaw))
            profiles[name] = values
            continue
        if name in profiles:
            faults.append(body.header_fault(f"the profile {quoted(name)} has two columns"))
        values = values if divisor == 1 else values / divisor
        least, most = values.min(), values.max()
        if most > MOST_OUTPUT:
            flaw = f"reaches {most:g}, so it is not per-unit; divide it by the plant's size"
            flaws.append((int(values.argmax()), f"{column} {flaw}"))
        if least < LEAST_NIGHT_READING:
            flaw = f"is {least:g}, too negative for a night reading ({LEAST_NIGHT_READING:g})"
            flaws.append((int(values.argmin()), f"{column} {flaw}"))
        elif least < 0:
            lifted.append(name)
            values = np.maximum(values, 0.0)
        profiles[name] = values
    reading.faults += faults + body.faults_at(flaws)
    if lifted:
        reading.note(body.table.source, f"small negative readings of {some(lifted)} count as 0")
    return profiles


def _speaks_of_power(text: str) -> bool:
    per_capacity = re.search(r"(?i)(per[ _]|/ ?)[km]w|per[ _-]unit", text)
    return bool(units_named(text)) and not per_capacity


def check_sunlight(
    table: Profiles, profiles: dict[str, Floats], used: Collection[str], reading: Reading
) -> None:
    """A profile with no output would make any amount of solar acceptable."""
    step = table.timeline.step if table.timeline else 0
    for name in profiles:
        if name in used and (peak := profiles[name].max()) < LEAST_PEAK:
            flaw = f"the profile {quoted(name)} never rises above {peak:g} of the installed MW"
            if len(table.order) * (step or 600) >= DAY:
                reading.faults.append(table.body.header_fault(f"{flaw}, so it is not per-unit"))
            else:
                reading.note(table.body.table.source, flaw)
        elif name in used and _shines_at_night(table, profiles[name]):
            text = f"the profile {quoted(name)} has output around midnight; check its time zone"
            reading.note(table.body.table.source, text)


def _shines_at_night(table: Profiles, values: Floats) -> bool:
    if table.timeline is None or table.timeline.zoned:
        return False
    night = (table.timeline.wall + HOUR) % DAY < 3 * HOUR
    return bool(values[table.order][night].sum() > 0.01 * values.sum())
