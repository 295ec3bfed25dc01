"""The one place where a file becomes bytes, and bytes become text."""

import codecs
import gzip
import io
import stat
import unicodedata
import zlib
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from pathlib import Path

from hostcap.errors import InvalidInputError
from hostcap.readers.reading import Reading, place, refusal

_MARKS = (
    (codecs.BOM_UTF8, "utf-8"),
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
# Most common first. All agree on ASCII, so the choice can change a name but never a number.
_CODE_PAGES = (
    *("cp1252", "cp1250", "cp1251", "cp1253", "cp1254", "cp1257", "mac_roman", "cp850"),
    *("cp932", "gb18030", "cp949", "cp950"),
)
_DEFLATE_BEST_RATIO = 1032
_GZIP = b"\x1f\x8b"
PIECE_BYTES = 2**25


def too_large(source: object, limit: int, other_cause: str = "") -> InvalidInputError:
    flaw = f"is larger than the limit of {limit >> 20:,} MiB (once decompressed)"
    return refusal(source, flaw + other_cause)


def is_folder(path: Path) -> bool:
    """False where the path cannot be examined: reading it will then say why."""
    try:
        return path.is_dir()
    except OSError:
        return False


def read_bytes(path: Path, limit: int) -> bytes:
    """The content of a plain or gzipped file."""
    with _file_errors(path):
        status = path.stat()
        if not stat.S_ISREG(status.st_mode) and not stat.S_ISFIFO(status.st_mode):
            raise refusal(path, "is not a file")
        if status.st_size > limit:
            raise too_large(path, limit)
        with path.open("rb") as file:
            data = _read_up_to(path, file, limit)
        if not data.startswith(_GZIP):
            return data
        declared = int.from_bytes(data[-4:], "little")
        if limit < declared <= _DEFLATE_BEST_RATIO * len(data):
            raise too_large(path, limit, ", or is a gzip file that was cut short")
        return _read_up_to(path, gzip.GzipFile(fileobj=io.BytesIO(data)), limit)


def is_large_text(path: Path) -> bool:
    """Whether the file is worth reading in pieces, and can be cut at its line feeds."""
    with _file_errors(path):
        if not path.is_file() or path.stat().st_size < PIECE_BYTES // 8:
            return False
        with _opened(path) as file:
            start = file.read(2**20)
    return b"\n" in start and b"\0" not in start


def read_pieces(path: Path, limit: int) -> Iterator[bytes]:
    """The content of a plain or gzipped file, in pieces that end with a whole line."""
    with _file_errors(path), _opened(path) as file:
        size = 0
        while piece := file.read(PIECE_BYTES):
            end = file.readline(PIECE_BYTES)
            size += len(piece) + len(end)
            if max(size, path.stat().st_size) > limit:
                raise too_large(path, limit)
            if len(end) == PIECE_BYTES:
                raise refusal(path, f"has a line longer than the limit of {PIECE_BYTES >> 20} MiB")
            yield piece + end


def _opened(path: Path) -> io.BufferedIOBase:
    with path.open("rb") as file:
        is_gzip = file.read(2) == _GZIP
    return gzip.GzipFile(path) if is_gzip else path.open("rb")


@contextmanager
def _file_errors(path: Path) -> Iterator[None]:
    try:
        yield
    except (gzip.BadGzipFile, EOFError, zlib.error) as error:
        raise refusal(path, f"is a damaged gzip file ({error})") from None
    except OSError as error:
        raise refusal(path, f"cannot be read: {error.strerror}") from None


def _read_up_to(path: Path, stream: io.BufferedIOBase, limit: int) -> bytes:
    pieces, size = [], 0
    while piece := stream.read(2**25):
        pieces.append(piece)
        size += len(piece)
        if size > limit:
            raise too_large(path, limit)
    return b"".join(pieces)


def decode(source: object, data: bytes, reading: Reading, expected: Collection[str] = ()) -> str:
    """The text, with every line ending as a line feed.

    `expected` are names that the file may hold, and that tell one code page from another.
    """
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), None)
    encoding = encoding or _unmarked_utf16(data)
    try:
        text = data.decode(encoding or "utf-8")
    except UnicodeDecodeError as error:
        if encoding not in (None, "utf-8"):
            raise refusal(source, f"is damaged {encoding} text: {error.reason}") from None
        text = _legacy_text(source, data.removeprefix(codecs.BOM_UTF8), reading, expected)
    if "\r" in text:
        text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    if (at := text.find("\0")) >= 0:
        raise refusal(source, "is not text: it has a zero byte", text.count("\n", 0, at) + 1)
    if not text.isascii():
        text = unicodedata.normalize("NFC", text.replace("\ufeff", "").replace("\u200b", ""))
    return text.removesuffix("\x1a")


def _unmarked_utf16(data: bytes) -> str | None:
    even, odd = data[0:4096:2], data[1:4096:2]
    if odd.count(0) > len(odd) / 2 > even.count(0):
        return "utf-16-le"
    return "utf-16-be" if even.count(0) > len(even) / 2 > odd.count(0) else None


def _legacy_text(source: object, data: bytes, reading: Reading, expected: Collection[str]) -> str:
    mended = data.decode("utf-8", "replace")
    stray = mended.count("\ufffd")
    if not reading.encoding and len(mended) - len(mended.encode("ascii", "ignore")) > 2 * stray:
        line = mended.count("\n", 0, mended.index("\ufffd")) + 1
        reading.note(place(source, line), "a byte that is not UTF-8 is read as \ufffd")
        return mended
    encoding = reading.encoding or _code_page(data, expected)
    try:
        text = data.decode(encoding)
    except UnicodeError as error:
        line = data.count(b"\n", 0, getattr(error, "start", 0)) + 1
        raise refusal(source, f"is not UTF-8 or {encoding} text; save it as UTF-8", line) from None
    if not reading.encoding:
        reading.note(source, f"read as {encoding}; if names look wrong, set encoding")
    return text


def _code_page(data: bytes, expected: Collection[str]) -> str:
    from charset_normalizer import from_bytes

    sample = b"\n".join(line for line in data[: 2**20].splitlines() if not line.isascii())
    telling = [name for name in expected if not name.isascii()][:50]
    texts = {}
    for page in _CODE_PAGES:
        try:
            texts[page] = sample.decode(page)
        except UnicodeDecodeError:
            continue
        if any(name in texts[page] for name in telling):
            return page
    # Detection needs more text than a few names give. Western text has its accents one or two
    # at a time, where other scripts fill whole words.
    western = texts.get("cp1252", "")
    if western and "???" not in western.encode("ascii", "replace").decode():
        return "cp1252"
    best = from_bytes(sample, cp_isolation=list(texts)).best()
    return best.encoding if best else next(iter(texts))
