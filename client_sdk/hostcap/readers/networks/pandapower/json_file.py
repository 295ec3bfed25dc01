"""A pandapower net from JSON.

pandapower imports whatever module the file names, builds objects from it, and opens a table that
is given as a path. So it is handed only what this module has checked to be plain data.
"""

import json
import re
import warnings
from contextlib import suppress
from typing import Any

import pandas as pd

from hostcap import size_limits
from hostcap.readers.networks.given import parse_json, too_deep
from hostcap.readers.networks.pandapower.controllers import SavedController
from hostcap.readers.reading import library_errors, optional_library, quoted, refusal

_NET = re.compile(r"pandapower\.(auxiliary|network):pandapowerNet")
_TABLE = re.compile(r"pandas(\.core\.(frame|series))?:(DataFrame|Series)")
_VALUE = re.compile(r"numpy:(array|bool_?|u?int\d+|float\d+)|builtins:(tuple|set|frozenset)")
# Other keys would reach pandas, or a constructor, as arguments.
_KEYS = {"_module", "_class", "_object", "dtype"}
_TABLE_KEYS = _KEYS | {"orient", "typ", "is_multiindex", "is_multicolumn"}
_TABLE_KEYS |= {"index_name", "index_names", "column_name", "column_names"}
_READ_HERE = ("controller", "characteristic", "bus_geodata", "line_geodata")


def load_net(source: str, text: str) -> Any:
    content = parse_json(source, text)
    if isinstance(content, dict) and _NET.fullmatch(_kind(content)):
        if isinstance(inner := content.get("_object"), str):
            content["_object"] = _inner(source, inner)
        tables = content.get("_object")
    else:
        tables = content if isinstance(content, dict) and "bus" in content else None
    if not isinstance(tables, dict):
        raise refusal(source, "is JSON, but not a pandapower net or power-grid-model's input")
    # These hold objects, without which pandapower cannot bring an older net up to date.
    aside = {key: tables.pop(key, None) for key in _READ_HERE}
    plain = json.dumps(_checked(source, content, depth=0, in_table=False))
    pandapower = optional_library("pandapower", "pandapower", source)
    with (
        library_errors(source, "pandapower cannot load it"),
        warnings.catch_warnings(action="ignore"),
    ):
        net = pandapower.from_json_string(plain, convert=True, drop_invalid_geodata=True)
        net["controller"] = _controllers(source, aside["controller"])
    # No result needs coordinates, so whatever is wrong with them is passed over.
    with suppress(LookupError, TypeError, ValueError, RecursionError):
        if points := _points(json.loads(aside["bus_geodata"]["_object"])):
            net.bus["geo"] = pd.Series(points)
    return net


def _controllers(source: str, saved: Any) -> pd.DataFrame:
    if saved is None:
        return pd.DataFrame()
    table = _inner(source, saved["_object"]) if "_object" in saved else saved
    frame = pd.DataFrame(**table) if "columns" in table else pd.DataFrame(table)
    frame = frame.rename(columns={"controller": "object"})
    if len(frame):
        held: Any = [
            SavedController(str(each.get("_class")), _bare(source, each) if active else {})
            if isinstance(each, dict)
            else None
            for each, active in zip(frame["object"], frame["in_service"], strict=True)
        ]
        frame["object"] = held
    return frame


def _bare(source: str, saved: dict[str, Any]) -> dict[str, Any]:
    """An object's attributes, with NumPy's numbers and arrays as plain ones."""
    state: Any = saved.get("_object", saved.get("_state"))
    state = _inner(source, state) if isinstance(state, str) else state
    return {
        name: value.get("_object") if isinstance(value, dict) else value
        for name, value in state.items()
    }


def _points(table: dict[str, Any]) -> dict[int, str]:
    """The GeoJSON of each bus, from a table of x and y or from GeoPandas' features."""
    if "features" in table:
        return {int(each["id"]): json.dumps(each["geometry"]) for each in table["features"]}
    frame = pd.DataFrame(**table) if "columns" in table else pd.DataFrame(table)
    places = zip(frame.index, frame["x"], frame["y"], strict=True)
    return {int(bus): json.dumps({"coordinates": [x, y]}) for bus, x, y in places}


def _inner(source: str, text: str) -> Any:
    """A table or an object, which pandapower saves as text within the JSON."""
    return parse_json(source, text, f"has a table that is not JSON: {quoted(text)}")


def _kind(value: dict[str, Any]) -> str:
    return f"{value.get('_module')}:{value.get('_class')}"


def _checked(source: str, value: Any, depth: int, in_table: bool) -> Any:
    """The value with no object in it but nets, tables and NumPy's numbers."""
    if depth > size_limits.NESTING:
        raise too_deep(source)
    if isinstance(value, list):
        return [
            _checked(source, item, depth + 1, in_table) if isinstance(item, list | dict) else item
            for item in value
        ]
    if not isinstance(value, dict):
        return value
    if "_module" in value or "_class" in value:
        kind, content = _kind(value), value.get("_object")
        is_table = bool(_TABLE.fullmatch(kind))
        known = is_table or _NET.fullmatch(kind) or _VALUE.fullmatch(kind)
        if not known or not value.keys() <= (_TABLE_KEYS if is_table else _KEYS):
            # The row remains, and is refused if it is of an element in service.
            if in_table:
                return None
            flaw = f"holds the Python object {quoted(kind)}, which is not loaded"
            raise refusal(source, f"{flaw}, as that could run code")
        if isinstance(content, str) and not _VALUE.fullmatch(kind):
            inner = _checked(source, _inner(source, content), depth + 1, is_table)
            value = value | {"_object": json.dumps(inner)}
    return {key: _checked(source, item, depth + 1, in_table) for key, item in value.items()}
