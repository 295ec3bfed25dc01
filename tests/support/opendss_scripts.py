"""Small OpenDSS scripts, and reading them without the cost of a child process."""

import tempfile
from pathlib import Path

import pytest

from hostcap.readers.networks.formats import open_network
from hostcap.readers.networks.opendss import child, files
from hostcap.readers.networks.options import NetworkOptions
from hostcap.readers.reading import Reading

# Six lines, so that a test's own begin at line 7.
TRUNK = """\
Clear
New Circuit.test basekv=12.47 pu=1.02 bus1=sub mvasc3=200 mvasc1=180
New Linecode.main nphases=3 r1=0.3 x1=0.6 r0=0.7 x0=1.9 c1=9 c0=4 units=km normamps=300
New Line.first bus1=sub bus2=mid linecode=main length=3 units=km
New Line.second bus1=mid bus2=end linecode=main length=2 units=km
New Load.base bus1=mid kv=12.47 kw=900 kvar=300
"""
BASES = "Set VoltageBases=[12.47 4.16 0.48 0.208]\nCalcVoltageBases\n"


@pytest.fixture
def script(tmp_path):
    """Writes the trunk with more lines, and gives the file's path."""

    def write(lines="", *, start=TRUNK, end=BASES, name="master.dss"):
        path = tmp_path / "model" / name
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(f"{start}{lines.strip()}\n{end}", encoding="utf-8")
        return path

    return write


@pytest.fixture
def in_this_process(monkeypatch):
    def ask(question):
        with tempfile.TemporaryDirectory() as scratch:
            return child.answer(question, Path(scratch))

    monkeypatch.setattr(files, "_ask_child", ask)


def read_with_notes(path, **options):
    reading = Reading()
    network = open_network(path, NetworkOptions(**options), reading)
    return network.feeder, "\n".join(reading.notes)


def quick_first(names, quick):
    """Parameters of which all but the first few are long tests."""
    return [
        pytest.param(name, marks=[pytest.mark.long] * (at >= quick))
        for at, name in enumerate(names)
    ]
