"""A script that has been run, and what every part of its reading needs."""

from collections.abc import Mapping
from dataclasses import dataclass

from hostcap.errors import Fault
from hostcap.readers.networks.opendss.engine import Engine
from hostcap.readers.networks.opendss.script.objects import Definition
from hostcap.readers.reading import MOST_FAULTS, Reading, some


@dataclass(frozen=True)
class Compiled:
    engine: Engine
    source: str
    definitions: Mapping[str, Definition]
    reading: Reading

    def definition(self, name: str) -> Definition:
        return self.definitions.get(name.lower(), Definition())

    def refuse(self, name: str, flaw: str) -> None:
        """Record a fault at the line that defines an element, and go on to find the others."""
        if len(self.reading.faults) < MOST_FAULTS:
            place = self.definition(name).place or self.source
            self.reading.faults.append(Fault(place, f"{name} {flaw}"))

    def note(self, text: str, names: list[str]) -> None:
        """Say what holds for some elements, if there are any."""
        if names:
            self.reading.note(self.source, f"{text}: {some(names, 4)}")
