"""A fault in the cache of compiled kernels costs a compilation, and never an answer."""

import resource
import runpy
import signal
import struct
from contextlib import contextmanager

import pytest

from hostcap_server.kernels import compiled

SOURCE = """
from hostcap_server.kernels.compiled import kernel

@kernel
def scaled(x):
    return x * 1234.5
"""


@pytest.fixture
def cache(tmp_path, monkeypatch):
    monkeypatch.setattr(compiled, "_CACHE_ROOT", str(tmp_path / "cache"))
    return tmp_path / "cache"


@pytest.fixture
def start(tmp_path, cache):
    """As a new process would: the kernel's answer, and whether its code came from the cache."""
    (tmp_path / "scaling.py").write_text(SOURCE)

    def run(x=2.0):
        scaled = runpy.run_path(str(tmp_path / "scaling.py"), run_name="builtins")["scaled"]
        return scaled(x), bool(scaled.stats.cache_hits)

    return run


@pytest.mark.parametrize("suffix", ["nbi", "nbc"], ids=["index", "data"])
@pytest.mark.parametrize(
    "damage",
    [lambda data: b"", lambda data: data[: len(data) // 2], lambda data: bytes(len(data))],
    ids=["emptied", "cut short", "zeroed"],
)
def test_a_damaged_file_is_compiled_again_and_mended(start, cache, suffix, damage):
    assert start() == (2469, False)
    [file] = cache.rglob(f"*.{suffix}")
    file.write_bytes(damage(file.read_bytes()))
    assert [start(), start()] == [(2469, False), (2469, True)]


def test_damaged_machine_code_is_not_run(start, cache):
    start()
    [file] = cache.rglob("*.nbc")
    right, wrong = struct.pack("d", 1234.5), struct.pack("d", 1234.0)
    assert right in file.read_bytes()
    file.write_bytes(file.read_bytes().replace(right, wrong))
    assert start() == (2469, False)


def test_the_code_of_another_signature_is_not_run(start, cache):
    start(2), start(2.5)
    for_integers, for_floats = sorted(cache.rglob("*.nbc"))
    for_floats.write_bytes(for_integers.read_bytes())
    assert start(2.5) == (3086.25, False)


@contextmanager
def files_of_at_most(size):
    """Writing more fails, as on a full disk. Permissions would not stop root."""
    usual, handler = (
        resource.getrlimit(resource.RLIMIT_FSIZE),
        signal.signal(signal.SIGXFSZ, signal.SIG_IGN),
    )
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, usual[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, usual)
        signal.signal(signal.SIGXFSZ, handler)


@pytest.mark.parametrize("room", [0, 3000], ids=["for nothing", "for the index alone"])
def test_a_full_folder_is_done_without(start, room):
    with files_of_at_most(room):
        answers = [start(), start()]
    assert [*answers, start(), start()] == [(2469, False)] * 3 + [(2469, True)]


def test_a_folder_that_cannot_be_made_is_done_without(start, cache, tmp_path, monkeypatch):
    for in_the_way in (cache, tmp_path / "__pycache__"):
        in_the_way.touch()
    monkeypatch.setenv("XDG_CACHE_HOME", str(cache))  # the last place that Numba tries
    assert [start(), start()] == [(2469, False)] * 2
