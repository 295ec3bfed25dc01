"""A pandapower net from JSON.

pandapower imports whatever module the file names, builds objects from it, and opens a table that
is given as a path. So it is handed only what this module has checked to be plain data.
"""

import json
import re
import warnings
from typing import Any

from hostcap import size_limits
from hostcap.readers.reading import library_errors, optional_library, quoted, refusal

_NET = re.compile(r"pandapower\.(auxiliary|network):pandapowerNet")
_TABLE = re.compile(r"pandas(\.core\.(frame|series))?:(DataFrame|Series)")
_VALUE = re.compile(r"numpy:(array|bool_?|u?int\d+|float\d+)|builtins:(tuple|set|frozenset)")
# Other keys would reach pandas, or a constructor, as arguments.
_KEYS = {"_module", "_class", "_object", "dtype"}
_TABLE_KEYS = _KEYS | {"orient", "typ", "is_multiindex", "is_multicolumn"}
_TABLE_KEYS |= {"index_name", "index_names", "column_name", "column_names"}


def load_net(source: str, text: str) -> Any:
    content = _parse(source, text)
    if not isinstance(content, dict) or not (_NET.fullmatch(_kind(content)) or "bus" in content):
        raise refusal(source, "is JSON, but not a pandapower net")
    plain = json.dumps(_checked(source, content, depth=0, in_table=False))
    pandapower = optional_library("pandapower", "pandapower", source)
    with (
        library_errors(source, "pandapower cannot load it"),
        warnings.catch_warnings(action="ignore"),
    ):
        return pandapower.from_json_string(plain, convert=True)


def _parse(source: str, text: str, *, inner: bool = False) -> Any:
    try:
        return json.loads(text)
    except RecursionError:
        raise _too_deep(source) from None
    except ValueError as error:
        if inner:
            raise refusal(source, f"has a table that is not JSON: {quoted(text)}") from None
        flaw = f"is not JSON: {getattr(error, 'msg', error)}"
        raise refusal(source, flaw, getattr(error, "lineno", None)) from None


def _too_deep(source: str) -> Exception:
    return refusal(source, f"nests past the limit of {size_limits.NESTING} levels")


def _kind(value: dict[str, Any]) -> str:
    return f"{value.get('_module')}:{value.get('_class')}"


def _checked(source: str, value: Any, depth: int, in_table: bool) -> Any:
    """The value with no object in it but nets, tables and NumPy's numbers."""
    if depth > size_limits.NESTING:
        raise _too_deep(source)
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
            # A controller's object, say. Its row remains, and is refused if it is in service.
            if in_table:
                return None
            flaw = f"holds the Python object {quoted(kind)}, which is not loaded"
            raise refusal(source, f"{flaw}, as that could run code")
        if isinstance(content, str) and not _VALUE.fullmatch(kind):
            inner = _checked(source, _parse(source, content, inner=True), depth + 1, is_table)
            value = value | {"_object": json.dumps(inner)}
    return {
        key: _checked(source, item, depth + 1, in_table)
        for key, item in value.items()
        if not (key.endswith("_geodata") and "geopandas" in str(item)[:100])
    }
