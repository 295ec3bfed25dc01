"""Feeders and studies on the wire."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import fields
from datetime import UTC
from typing import Any

import numpy as np

from hostcap import size_limits
from hostcap.errors import Fault, InvalidInputError, raise_faults
from hostcap.feeder import Branch, Bus, Feeder, Generator, Load, Source
from hostcap.results import StudyInfo
from hostcap.study import Floats, Scenarios, Site, Study
from hostcap.v1 import feeder_pb2, study_pb2
from hostcap.v1.study_pb2 import SeriesChunk, StudyPart
from hostcap.wire.common import typed

# Each list of a feeder. An element's value and its message have the same field names.
_ELEMENTS: dict[str, tuple[type, Any]] = {
    "buses": (Bus, feeder_pb2.Bus),
    "branches": (Branch, feeder_pb2.Branch),
    "sources": (Source, feeder_pb2.Source),
    "loads": (Load, feeder_pb2.Load),
    "generators": (Generator, feeder_pb2.Generator),
}
# Parts stay under the 4 MB that gRPC takes by default, even with the longest names.
_ELEMENTS_PER_PART = 1000
_VALUES_PER_CHUNK = 2**17
_DOUBLE = np.dtype("<f8")


def encode_feeder(feeder: Feeder) -> feeder_pb2.Feeder:
    with typed("feeder"):
        lists = {
            name: _encode_elements(name, getattr(feeder, name), value_type, message_type)
            for name, (value_type, message_type) in _ELEMENTS.items()
        }
        return feeder_pb2.Feeder(base_mva=feeder.base_mva, **lists)


def decode_feeder(message: feeder_pb2.Feeder) -> Feeder:
    _check_feeder_size(message)
    lists = {
        name: _decode_elements(getattr(message, name), value_type)
        for name, (value_type, _) in _ELEMENTS.items()
    }
    return Feeder(base_mva=message.base_mva, **lists)


def encode_structure(study: Study) -> list[StudyPart]:
    """The parts that hold the feeder and the sites."""
    feeder = encode_feeder(study.feeder)
    parts = [StudyPart(feeder=feeder_pb2.Feeder(base_mva=feeder.base_mva))]
    for name in _ELEMENTS:
        for piece in _pieces(getattr(feeder, name), _ELEMENTS_PER_PART):
            parts.append(StudyPart(feeder=feeder_pb2.Feeder(**{name: piece})))
    sites = _encode_elements("sites", study.sites, Site, study_pb2.Site)
    return parts + [StudyPart(sites=piece) for piece in _pieces(sites, _ELEMENTS_PER_PART)]


def encode_scenarios(scenarios: Scenarios) -> Iterator[StudyPart]:
    """The parts that hold the series, made one at a time."""
    for (kind, name), values in series_of(scenarios).items():
        for piece in _pieces(values, _VALUES_PER_CHUNK) if len(values) else [values]:
            data = piece.astype(_DOUBLE, copy=False).tobytes()
            yield StudyPart(series=[SeriesChunk(kind=kind, name=name, values=data)])


def series_of(scenarios: Scenarios) -> dict[tuple[study_pb2.SeriesKind.ValueType, str], Floats]:
    series = {(study_pb2.SERIES_KIND_LOAD, str(k)): v for k, v in scenarios.load.items()}
    series |= {(study_pb2.SERIES_KIND_SOLAR, str(k)): v for k, v in scenarios.solar.items()}
    if scenarios.weights is not None:
        series[study_pb2.SERIES_KIND_WEIGHT, ""] = scenarios.weights
    if scenarios.times is not None:
        seconds = scenarios.times.astype("datetime64[s]").astype(np.int64)
        series[study_pb2.SERIES_KIND_TIME, ""] = seconds.astype(np.float64)
    return series


def decode_study(parts: Iterable[StudyPart]) -> Study:
    """Join the parts. A study past a size limit is refused as soon as it gets there."""
    feeder = feeder_pb2.Feeder()
    sites: list[Site] = []
    series: dict[tuple[int, str], bytearray] = defaultdict(bytearray)
    size = 0
    for part in parts:
        if feeder.base_mva and part.feeder.base_mva not in (0, feeder.base_mva):
            raise InvalidInputError.of(Fault("feeder", "its parts differ in base_mva"))
        feeder.MergeFrom(part.feeder)
        _check_feeder_size(feeder)
        _check_size("sites", len(sites) + len(part.sites), size_limits.SITES)
        sites += _decode_elements(part.sites, Site)
        for chunk in part.series:
            data = series[chunk.kind, chunk.name]
            size -= len(data)
            data += chunk.values
            size += len(data)
            _check_size("scenarios", len(data) // 8, size_limits.SCENARIOS)
        _check_size("profiles", len(series), size_limits.ELEMENTS)
        _check_size("bytes", size, size_limits.BYTES)
    return Study(feeder=decode_feeder(feeder), sites=sites, scenarios=_decode_scenarios(series))


def encode_info(info: StudyInfo) -> study_pb2.StudyInfo:
    message = study_pb2.StudyInfo(
        id=info.id,
        labels=info.labels,
        sites=info.sites,
        max_mw=info.max_mw,
        bus_count=info.bus_count,
        branch_count=info.branch_count,
        scenario_count=info.scenario_count,
    )
    message.create_time.FromDatetime(info.create_time)
    return message


def decode_info(message: study_pb2.StudyInfo) -> StudyInfo:
    return StudyInfo(
        id=message.id,
        labels=tuple(message.labels),
        sites=tuple(message.sites),
        max_mw=tuple(message.max_mw),
        bus_count=message.bus_count,
        branch_count=message.branch_count,
        scenario_count=message.scenario_count,
        create_time=message.create_time.ToDatetime(UTC),
    )


def _encode_elements(
    name: str, elements: Iterable[Any], value_type: type, message_type: Any
) -> list[Any]:
    casts = {field.name: _CASTS[field.type] for field in fields(value_type)}
    with typed(name):
        return [
            message_type(**{field: cast(getattr(element, field)) for field, cast in casts.items()})
            for element in elements
        ]


_CASTS: dict[Any, Any] = {
    str: str,
    float: float,
    bool: bool,
    Sequence[int]: list,
    float | None: lambda value: None if value is None else float(value),
}


def _decode_elements(messages: Sequence[Any], value_type: type) -> list[Any]:
    """An optional field that is unset takes the value type's default."""
    if not messages:
        return []
    described = messages[0].DESCRIPTOR.fields
    return [
        value_type(
            **{
                field.name: _plain(getattr(message, field.name))
                for field in described
                if not field.has_presence or message.HasField(field.name)
            }
        )
        for message in messages
    ]


def _plain(value: Any) -> Any:
    return value if isinstance(value, str | float | int) else tuple(value)


def _decode_scenarios(series: dict[tuple[int, str], bytearray]) -> Scenarios:
    named = (study_pb2.SERIES_KIND_LOAD, study_pb2.SERIES_KIND_SOLAR)
    unnamed = (study_pb2.SERIES_KIND_WEIGHT, study_pb2.SERIES_KIND_TIME)
    by_kind: dict[int, dict[str, Floats]] = defaultdict(dict)
    faults = []
    for (kind, name), data in series.items():
        if kind not in named + unnamed:
            faults.append(Fault(f"series {name!r}", f"has the unknown kind {kind}"))
        elif kind in unnamed and name:
            faults.append(Fault(f"series {name!r}", "weights and times take no name"))
        elif len(data) % _DOUBLE.itemsize:
            faults.append(Fault(f"series {name!r}", f"its {len(data)} bytes are not whole doubles"))
        else:
            by_kind[kind][name] = np.frombuffer(data, _DOUBLE)
    raise_faults(faults)
    times = None
    if (seconds := by_kind[study_pb2.SERIES_KIND_TIME].get("")) is not None:
        not_a_time = np.iinfo(np.int64).min
        times = np.where(np.abs(seconds) < 1e15, seconds, not_a_time).astype(np.int64).view("M8[s]")
    return Scenarios(
        load=by_kind[study_pb2.SERIES_KIND_LOAD],
        solar=by_kind[study_pb2.SERIES_KIND_SOLAR],
        weights=by_kind[study_pb2.SERIES_KIND_WEIGHT].get(""),
        times=times,
    )


def _check_feeder_size(feeder: feeder_pb2.Feeder) -> None:
    for name in _ELEMENTS:
        limit = size_limits.BUSES if name == "buses" else size_limits.ELEMENTS
        _check_size(name, len(getattr(feeder, name)), limit)


def _check_size(what: str, count: int, limit: int) -> None:
    if count > limit:
        raise InvalidInputError.of(Fault("study", f"has more than the limit of {limit:,} {what}"))


def _pieces(items: Any, size: int) -> Iterator[Any]:
    return (items[start : start + size] for start in range(0, len(items), size))
