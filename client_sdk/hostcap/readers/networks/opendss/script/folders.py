"""Finding the files that a script names, as the Windows on which it was written would."""

import re
import unicodedata
from pathlib import Path, PureWindowsPath

from hostcap import size_limits
from hostcap.readers.files import decode, read_bytes
from hostcap.readers.networks.opendss.script.syntax import ScriptError
from hostcap.readers.reading import Reading, place, quoted, some

_PADDING = re.compile(rb"(?<!\0)\0++(?=[\r\n]|\Z)")
_NO_VALUE = re.compile(rb'\n(?:[ \t"]*\n|sep=)')


class Folders:
    """`current` is where relative names start. OpenDSS itself is given only copies in `scratch`."""

    def __init__(self, current: Path, scratch: Path, reading: Reading) -> None:
        self.current = current
        self._scratch = scratch
        self._reading = reading
        self._copies: dict[tuple[Path, bool], str] = {}

    def find(self, written: str, *, folder: bool = False) -> Path | None:
        written = written.strip()
        parts = [part for part in written.replace("\\", "/").split("/") if part]
        rooted = bool(PureWindowsPath(written).anchor)
        start = Path(self.current.absolute().anchor) if rooted else self.current
        if rooted and (drive := PureWindowsPath(written).drive) and Path(drive + "/").is_dir():
            found = _descend(Path(drive + "/"), list(PureWindowsPath(written).parts[1:]), folder)
        else:
            found = _descend(start, parts, folder)
        if found or not rooted:
            return found
        # A path on the author's own disk: its end is likely to lie beside the script.
        for skipped in range(1, len(parts) + folder):
            if found := _descend(self.current, parts[skipped:], folder):
                self._reading.note(found, f"read in place of {written}, which is not there")
                return found
        return None

    def file(self, written: str, usual_suffix: str = "") -> Path:
        found = self.find(written) or self.find(written.strip() + usual_suffix)
        if found is None:
            raise ScriptError(f"names the file {quoted(written)}, which is not in {self.current}")
        return found

    def text(self, path: Path) -> str:
        data = read_bytes(path, size_limits.FILE_BYTES)
        # Some converters end a line with zero bytes, which only UTF-16 has anywhere else.
        if b"\0" in data and b"\0" not in (unpadded := _PADDING.sub(b"", data)):
            data = unpadded
        return decode(path, data, self._reading)

    def copy(self, path: Path, *, binary: bool = False) -> str:
        """The name of a copy of a data file. Text is copied as UTF-8, with no blank last lines."""
        if (path, binary) not in self._copies:
            name = self._copies[path, binary] = f"data{len(self._copies)}"
            if binary:
                data = read_bytes(path, size_limits.FILE_BYTES)
            else:
                data = self.text(path).rstrip().encode() + b"\n"
            (self._scratch / name).write_bytes(data)
        return self._copies[path, binary]

    def copy_values(self, written: str, *, binary: bool) -> str:
        """The name of a copy of a file of values, in which OpenDSS counts every line."""
        path = self.file(written)
        is_new, name = (path, binary) not in self._copies, self.copy(path, binary=binary)
        if is_new and not binary:
            data = (self._scratch / name).read_bytes()
            if found := _NO_VALUE.search(b"\n" + data):
                line = place(path, data.count(b"\n", 0, found.start()) + 1)
                self._reading.note(line, "has no value; OpenDSS reads 0, and the rest come later")
        return name

    def with_own_names(self, message: str) -> str:
        """A message of OpenDSS's, with the user's files in place of the copies."""
        for (path, _), name in reversed(self._copies.items()):
            message = message.replace(str(self._scratch / name), name).replace(name, str(path))
        return message


def _descend(path: Path, parts: list[str], folder: bool) -> Path | None:
    try:
        for part in parts:
            if (path / part).exists():
                path = path / part
                continue
            alike = sorted(each for each in path.iterdir() if _folded(each.name) == _folded(part))
            if len(alike) > 1:
                names = some(each.name for each in alike)
                raise ScriptError(f"names {quoted(part)}, which may be any of {names}")
            if not alike:
                return None
            path = alike[0]
        return path if (path.is_dir() if folder else path.is_file()) else None
    except (OSError, ValueError):
        return None


def _folded(name: str) -> str:
    return unicodedata.normalize("NFC", name).casefold()
