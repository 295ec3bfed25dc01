"""The one place where a file's bytes become text."""

import codecs
import gzip
import zlib
from pathlib import Path

from hostcap import size_limits
from hostcap.errors import Fault, InvalidInputError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def place(path: Path, line: int | None = None) -> str:
    return str(path) if line is None else f"{path}, line {line}"


def refusal(path: Path, problem: str, line: int | None = None) -> InvalidInputError:
    return InvalidInputError.of(Fault(place(path, line), problem))


def read_text(path: Path, *, only_ascii_matters: bool = False) -> str:
    """The text of a plain or gzipped file, with every line ending as a line feed."""
    data = _read_bytes(path)
    if data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0", b"PAR1", b"MATLAB 5.0")):
        raise refusal(path, "is a binary file; save it as text")
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), "utf-8-sig")
    try:
        text = data.decode(encoding, "replace" if only_ascii_matters else "strict")
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        raise refusal(path, "is not UTF-8 text; save it as UTF-8", line) from None
    if "\0" in text:
        raise refusal(path, "is binary, or UTF-16 without a byte-order mark; save it as UTF-8")
    if "\r" in text:
        text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    return text.removesuffix("\x1a")


def _read_bytes(path: Path) -> bytes:
    too_large = refusal(path, f"is larger than the limit of {size_limits.BYTES >> 30} GiB")
    try:
        if path.stat().st_size > size_limits.BYTES:
            raise too_large
        with path.open("rb") as file:
            stream = gzip.GzipFile(fileobj=file) if file.peek(2)[:2] == b"\x1f\x8b" else file
            pieces, size = [], 0
            while piece := stream.read(2**24):
                pieces.append(piece)
                size += len(piece)
                if size > size_limits.BYTES:
                    raise too_large
            return b"".join(pieces)
    except (gzip.BadGzipFile, EOFError, zlib.error) as error:
        raise refusal(path, f"is a damaged gzip file ({error})") from None
    except OSError as error:
        raise refusal(path, f"cannot be read: {error.strerror}") from None
