"""CIM (CGMES) files, which pandapower's converter makes a net of."""

import io
import logging
import tempfile
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from hostcap import size_limits
from hostcap.readers.files import read_bytes, too_large
from hostcap.readers.networks.given import Given
from hostcap.readers.networks.network import Network
from hostcap.readers.networks.options import NetworkOptions
from hostcap.readers.networks.pandapower.net import pandapower_network
from hostcap.readers.reading import Reading, library_errors, optional_library, refusal

_NAMESPACE, _VERSION_3 = b"iec.ch/TC57/", b"iec.ch/TC57/CIM100"
_SUFFIXES = (".xml", ".rdf", ".zip")
_HEAD_BYTES = 4096
_CONVERTER = "pandapower's converter (pandapower.converter.cim.from_cim)"


def recognises(given: Given) -> bool:
    return any(_NAMESPACE in _head(each) for each in _documents(given))


def read(given: Given, options: NetworkOptions, reading: Reading) -> Network:
    documents = [each for each in _documents(given) if _NAMESPACE in _head(each)]
    advice = (
        "it needs the EQ, SSH and TP files of a CGMES 2.4.15 or 3.0 model, and any boundary "
        "files, in one zip or folder"
    )
    flaw = f"is CIM, but {_CONVERTER} cannot make a net of it: {advice}"
    if not any(b"SteadyStateHypothesis" in _head(each) for each in documents):
        # The converter would go on, and every load and switch would be at its default.
        raise refusal(given.name, flaw)
    converter = optional_library(
        "pandapower.converter.cim.cim2pp.from_cim", "pandapower", given.name
    )
    version = "3.0" if any(_VERSION_3 in _head(each) for each in documents) else "2.4.15"
    with tempfile.TemporaryDirectory() as folder, library_errors(given.name, flaw), _quiet():
        paths = [Path(folder, f"{number}.xml") for number in range(len(documents))]
        for path, document in zip(paths, documents, strict=True):
            path.write_bytes(document)
        net = converter.from_cim(list(map(str, paths)), cgmes_version=version, ignore_errors=False)
    reading.note(given.name, f"is CIM, read through {_CONVERTER}; a site may give its bus's name")
    return pandapower_network(given.name, net, reading, fixed_generators=options.fixed_generators)


def _head(document: bytes) -> bytes:
    """Its start, in which ASCII can be searched for even if it is UTF-16."""
    return document[:_HEAD_BYTES].replace(b"\0", b"")


def _documents(given: Given) -> Iterator[bytes]:
    """Each XML file. A model is often a zip of zips."""
    left = size_limits.FILE_BYTES

    def unpacked(data: bytes, depth: int) -> Iterator[bytes]:
        nonlocal left
        if not data.startswith(b"PK\x03\x04"):
            yield data
            return
        with library_errors(given.name, "is a damaged zip file or workbook"):
            archive = zipfile.ZipFile(io.BytesIO(data))
            if "[Content_Types].xml" in archive.namelist():  # a workbook
                return
            for entry in sorted(archive.infolist(), key=lambda each: each.filename):
                if depth < 2 and entry.filename.lower().endswith(_SUFFIXES):
                    if (left := left - entry.file_size) < 0:
                        raise too_large(given.name, size_limits.FILE_BYTES)
                    yield from unpacked(archive.read(entry), depth + 1)

    if given.is_folder:
        for file in given.neighbours:
            if file.suffix.lower() in _SUFFIXES:
                yield from unpacked(read_bytes(file, size_limits.FILE_BYTES), 0)
    elif given.is_zip or _head(given.data).lstrip(b"\xef\xbb\xbf\xff\xfe \r\n").startswith(b"<"):
        yield from unpacked(given.data, 0)


@contextmanager
def _quiet() -> Iterator[None]:
    """With no handler anywhere, the converter's loggers would write to the terminal."""
    silent = logging.NullHandler()
    logging.getLogger().addHandler(silent)
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    finally:
        logging.getLogger().removeHandler(silent)
