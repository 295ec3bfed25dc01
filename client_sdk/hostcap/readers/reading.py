"""What all readers share: how a fault is placed, and the state of one reading."""

import importlib
import importlib.util
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from types import ModuleType

from hostcap.errors import Fault, InvalidInputError

MOST_FAULTS = 200
_MOST_ALIKE = 10
_NAME_OR_NUMBER = re.compile(r"'[^']*'|\d+")


@dataclass(kw_only=True)
class Reading:
    """The conventions that the user has stated, and the rules applied and faults found so far."""

    encoding: str | None = None
    decimal: str | None = None
    date_order: str | None = None
    time_zone: str | None = None
    folder: Path = Path()  # the study file's, which the paths in its tables are relative to
    notes: list[str] = field(default_factory=list)
    faults: list[Fault] = field(default_factory=list)
    # Each path as it was opened, with the way that the study file writes it.
    as_written: dict[str, str] = field(default_factory=dict)

    def note(self, source: object, text: str) -> None:
        self.notes.append(f"{source}: {text}")

    def restore_paths(self) -> None:
        """Spell the paths in the notes and faults as the user did."""
        if not self.as_written:
            return
        opened = "|".join(map(re.escape, sorted(self.as_written, key=len, reverse=True)))
        pattern = re.compile(rf"(?<![^ (])(?:{opened})(?:(?<=[/\\])|(?=$|[ ,:;/\\)]))")

        def restored(text: str) -> str:
            return pattern.sub(lambda found: self.as_written[found[0]], text)

        self.notes = [restored(note) for note in self.notes]
        self.faults = [
            Fault(restored(each.element), restored(each.problem)) for each in self.faults
        ]

    @contextmanager
    def collecting(self) -> Iterator[None]:
        """Keep the block's faults and go on, so that all are reported at once."""
        try:
            yield
        except InvalidInputError as error:
            self.faults += error.faults


def place(source: object, line: int | None = None) -> str:
    return str(source) if line is None else f"{source}, line {line}"


def refusal(source: object, flaw: str, line: int | None = None) -> InvalidInputError:
    return InvalidInputError.of(Fault(place(source, line), flaw))


def check_count(source: object, what: str, count: int, limit: int) -> None:
    if count > limit:
        raise refusal(source, f"has more than the limit of {limit:,} {what}")


def quoted(text: str) -> str:
    return repr(text if len(text) <= 60 else text[:57] + "...")


def some(names: Iterable[object], most: int = 8) -> str:
    listed = [str(name) for name in names]
    rest = f" and {len(listed) - most:,} more" if len(listed) > most else ""
    return ", ".join(listed[:most]) + rest


def summarised(faults: Iterable[Fault]) -> list[Fault]:
    """Each cause once: where several places have the same fault, the first stands for all.

    So it does where many faults differ only in a name or a number.
    """
    shaped = [(_NAME_OR_NUMBER.sub("", fault.problem), fault) for fault in faults]
    uses = Counter(shape for shape, _ in shaped)
    alike: dict[str, list[Fault]] = {}
    for shape, fault in shaped:
        alike.setdefault(shape if uses[shape] > _MOST_ALIKE else fault.problem, []).append(fault)
    found = []
    for first, *rest in list(alike.values())[:MOST_FAULTS]:
        last = rest[-1].element.split(", ")[-1] if rest else ""
        others = f" (likewise {len(rest):,} more, up to {last})" if rest else ""
        found.append(Fault(first.element, first.problem + others))
    return found


def optional_library(module: str, extra: str, source: object) -> ModuleType:
    try:
        return importlib.import_module(module)
    except ImportError as error:
        # For a distribution that is not installed, pip would ask the index.
        own = "hostcap" if importlib.util.find_spec("hostcap_server") else "hostcap-client"
        flaw = f"reading it needs the {extra} extra: pip install '{own}[{extra}]' ({error})"
        raise refusal(source, flaw) from None


@contextmanager
def library_errors(source: object, flaw: str) -> Iterator[None]:
    """Other libraries' parsers raise errors of any type on a damaged file."""
    try:
        yield
    except InvalidInputError:
        raise
    except Exception as error:
        raise refusal(source, f"{flaw} ({type(error).__name__}: {error!s:.200})") from None
