"""Opening a study's load and solar files, and naming its solar profiles."""

from collections.abc import Collection, Sequence
from dataclasses import replace
from pathlib import PurePath

from hostcap.errors import Fault
from hostcap.readers.names import Names
from hostcap.readers.profiles.downloads import converted
from hostcap.readers.profiles.entry import Entry, Request
from hostcap.readers.profiles.joining import Series
from hostcap.readers.profiles.profile_table import Profiles, as_profiles
from hostcap.readers.profiles.readings import end_to_end, read_readings
from hostcap.readers.profiles.solar import solar_profiles
from hostcap.readers.profiles.weather import CLEAR_SKY, clear_sky_year
from hostcap.readers.reading import Reading, quoted, some
from hostcap.readers.tables.opening import open_table
from hostcap.readers.tables.table import Table

_SHEETS = {"load": ("load", "loads"), "solar": ("solar", "pv")}
Opened = list[tuple[Entry, Table]]


def open_files(
    entries: Sequence[Entry], expected: Collection[str], reading: Reading
) -> Opened | None:
    """The entries that have a file, with its table. None if one cannot be read."""
    opened, with_files = [], [entry for entry in entries if entry.file is not None]
    for entry in with_files:
        with reading.collecting():
            table = open_table(entry.file, _SHEETS[entry.role], reading, expected, converted)
            if table.head:
                opened.append((entry, table))
    return opened if len(opened) == len(with_files) else None


def read_files(opened: Opened, request: Request, reading: Reading) -> list[Profiles]:
    files = [read_readings(table, entry, request, reading) for entry, table in opened]
    return [as_profiles(file, request, reading) for file in end_to_end(files)]


def solar_series(
    entries: Sequence[Entry], opened: Opened, request: Request, own: Sequence[str], reading: Reading
) -> list[Series]:
    """A series for each file and each clear sky. `own` are the network's own profiles."""
    asked = Names(request.expected)
    tables = read_files(opened, replace(request, knows=asked.find), reading)
    # Each series, with its entry and whether its columns' names are the user's own.
    found = [
        (
            Series.of(table, {}, solar_profiles(table, request.expected, reading)),
            table.origin.entry,
            not (table.origin.layout.name or table.origin.is_weather or table.origin.entry.size_kw),
        )
        for table in tables
    ]
    for entry in (entry for entry in entries if entry.file is None):
        source = f"the clear sky at {entry.latitude:g}, {entry.longitude:g}"
        timeline, output = clear_sky_year(entry, source, reading)
        found.append(
            (Series(source=source, timeline=timeline, solar={CLEAR_SKY: output}), entry, False)
        )

    unmet = [name for name in request.expected if name and not Names(own).find(name)]
    series, taken = [], dict.fromkeys(own, "the network")
    for each, entry, is_users_name in found:
        name, *others = each.solar
        if entry.name and others:
            advice = entry.advice(f"columns = {{ {quoted(entry.name)} = {quoted(name)} }}")
            flaw = f"has several profiles, so one name cannot be for all; {advice}"
            reading.faults.append(Fault(each.source, flaw))
        elif not others:
            stem = PurePath(entry.written).name.partition(".")[0]
            new = entry.name or name
            if not (entry.name or asked.find(name)):
                if asked.find(stem) or (stem and len(found) > 1 and not is_users_name):
                    new = stem
                elif len(found) == len(unmet) == 1 and not is_users_name:
                    new = unmet[0]
            each = replace(each, solar={new: each.solar[name]})
        if twice := [name for name in each.solar if name in taken]:
            flaw = f"{taken[twice[0]]} has its own profile {some(map(quoted, twice))}"
            advice = entry.advice('name = "another"')
            reading.faults.append(Fault(each.source, f"{flaw}; {advice}"))
        taken |= dict.fromkeys(each.solar, each.source)
        series.append(each)
    return series
