"""OpenDSS itself, through OpenDSSDirect.py. Only the child process imports this."""

import re
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray
from opendssdirect import DSSException, dss

_WHOLE_MATRIX = 2


class EngineError(Exception):
    """An error that OpenDSS reports, on one line."""

    def __init__(self, number: int, message: str) -> None:
        if described := re.search(r"(?s)Error Description:(.*?)(Probable Cause:|$)", message):
            message = described[1]
        # What follows is the command as it was sent, which is not what the user wrote.
        message = re.split(r"(?i)\n\s*(?:new|edit|set) \S*[.=]", message)[0]
        super().__init__(f"OpenDSS says: {' '.join(message.split()):.400}")
        self.number = number


class Engine:
    """One instance of OpenDSS. Most of `api` concerns the object that was activated last."""

    def __init__(self, folder: Path) -> None:
        """It reads and writes in `folder`."""
        api: Any = dss.NewContext()
        self.api = api
        api.Basic.AllowChangeDir(False)
        api.Basic.DataPath(str(folder))
        api.Basic.AllowDOScmd(False)
        api.Basic.AllowEditor(False)
        api.Basic.AllowForms(False)

    def run(self, command: str) -> None:
        try:
            self.api.Text.Command(command)
        except DSSException as error:
            raise EngineError(*error.args) from None

    def mode(self) -> str:
        self.run("get mode")
        return str(self.api.Text.Result()).strip().lower()

    def element_classes(self, *, with_controls: bool) -> list[str]:
        """The classes whose objects are in the circuit, unlike line codes and shapes."""
        found = []
        for kind in self.api.Basic.Classes():
            self.api.Basic.SetActiveClass(kind)
            parent = self.api.ActiveClass.ActiveClassParent()
            if parent != "Generic Object" and (with_controls or parent != "TControlClass"):
                found.append(kind)
        return found

    def names(self, kind: str) -> list[str]:
        self.api.Basic.SetActiveClass(kind)
        return list(self.api.ActiveClass.AllNames()) if self.api.ActiveClass.Count() else []

    def each(self, kind: str) -> Iterator[str]:
        """Activate each enabled element of a class in turn, and give its name, as Class.name."""
        for name in self.names(kind):
            self.activate(f"{kind}.{name}")
            if self.api.CktElement.Enabled():
                yield self.api.CktElement.Name()

    def activate(self, name: str) -> None:
        kind, _, own_name = name.partition(".")
        self.api.Basic.SetActiveClass(kind)
        self.api.ActiveClass.Name(own_name)

    def text(self, name: str) -> str:
        return str(self.api.Properties.Value(name)).strip().lower()

    def number(self, name: str) -> float:
        return float(self.text(name))

    def numbers(self, name: str) -> list[float]:
        return [float(each) for each in re.findall(r"[^\s,\[\]()|]+", self.text(name))]

    def evaluated(self, written: str) -> float:
        """A number as a script writes it, which may be a sum such as (3 50 *)."""
        parser = self.api.Parser
        parser.CmdString(f"({written})")
        parser.NextParam()
        return float(parser.DblValue())

    def build_admittances(self) -> None:
        self.api.Solution.BuildYMatrix(_WHOLE_MATRIX, True)

    def flag(self, name: str) -> bool:
        return self.text(name)[:1] in ("y", "t")

    def terminals(self) -> list[tuple[str, tuple[int, ...]]]:
        """The active element's buses, each with the node of each conductor."""
        element = self.api.CktElement
        nodes, width = [int(node) for node in element.NodeOrder()], element.NumConductors()
        return [
            (bus.partition(".")[0], tuple(nodes[at * width : (at + 1) * width]))
            for at, bus in enumerate(element.BusNames())
        ]

    def closed(self) -> NDArray[np.bool_]:
        """Which of the active element's conductors are closed, by terminal and conductor."""
        element = self.api.CktElement
        closed = np.ones((element.NumTerminals(), element.NumConductors()), bool)
        for terminal, row in enumerate(closed, 1):
            if element.IsOpen(terminal, 0):
                row[:] = [not element.IsOpen(terminal, at + 1) for at in range(len(row))]
        return closed

    def admittance(self) -> NDArray[np.complex128]:
        """The active element's primitive admittance matrix, which OpenDSS gives by columns."""
        values = np.array(self.api.CktElement.YPrim(), np.float64).view(np.complex128)
        return values.reshape(2 * [round(len(values) ** 0.5)]).T


def property_names(kind: str) -> list[str]:
    """A class's properties in order, or none if it makes no object. A spare instance is asked."""
    dss.Basic.AllowChangeDir(False)
    dss.Text.Command("clear")
    dss.Text.Command("new circuit.probe")
    # A control complains that it controls nothing, but is made all the same.
    with suppress(DSSException):
        dss.Text.Command(f"new {kind}.probe")
    made = dss.Element.Name().lower() == f"{kind}.probe"
    return list(dss.Element.AllPropertyNames()) if made else []
