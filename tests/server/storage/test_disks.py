"""A full disk, and damaged database files."""

import asyncio
import json
import math
import os
import random
import resource
import shutil
import subprocess
from contextlib import closing, contextmanager, suppress
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
import psutil
import pytest

import hostcap
from hostcap import Model, NotFoundError, StorageError
from hostcap_server.certifier.checker import Checker
from hostcap_server.certifier.regions import Regions
from hostcap_server.storage.digest import study_id
from hostcap_server.storage.facts import Vertex
from hostcap_server.storage.operations import OperationStore
from hostcap_server.storage.regions import RegionStore, Setting
from hostcap_server.storage.studies import StudyStore
from hostcap_server.version import ENGINE_VERSION
from tests.server.storage.test_released import RELEASED
from tests.server.storage.test_storage import as_received, run_sql
from tests.support.production import INSIDE, OUTSIDE, RISK, many_risks, numbered_study
from tests.support.servers import HOSTCAP, Served

FORMAT_1 = RELEASED / "format-1"

PAGE = 4096


@pytest.fixture
def small_disk(tmp_path):
    """Whether `tmp_path` could be made a file system of its own."""
    command = ["mount", "-t", "tmpfs", "-o", "size=4m", "tmpfs", tmp_path]
    mounted = shutil.which("mount") and not subprocess.run(command, capture_output=True).returncode
    yield mounted
    if mounted:
        subprocess.run(["umount", "--lazy", tmp_path], check=True)


@contextmanager
def full(folder, mounted, served):
    if mounted:
        with pytest.raises(OSError, match="No space"):
            (folder / "ballast").write_bytes(bytes(2**23))
        yield
        (folder / "ballast").unlink()
        return
    services = psutil.Process(served.process.pid).children()
    usual = resource.getrlimit(resource.RLIMIT_FSIZE)
    for service in services:
        service.rlimit(resource.RLIMIT_FSIZE, (PAGE, usual[1]))
    yield
    for service in services:
        service.rlimit(resource.RLIMIT_FSIZE, usual)


@pytest.mark.parametrize("by_limit", [False, True])
@pytest.mark.slow
def test_a_full_disk_is_an_error_and_passes(tmp_path, small_disk, by_limit):
    other_risk = many_risks(2)[1]
    with (
        Served(tmp_path, log=Path(os.devnull)) as served,
        hostcap.connect(solver=served.solver, certifier=served.certifier) as client,
    ):
        study = client.upload(numbered_study(0))
        assert study.check(INSIDE, RISK).acceptable
        writes = [
            partial(client.upload, numbered_study(1)),
            partial(study.check, OUTSIDE, other_risk),
            partial(study.submit_optimize, RISK),
        ]
        with full(tmp_path, small_disk and not by_limit, served):
            for write in writes:
                with pytest.raises(StorageError, match=r"sqlite3: .*(disk is full|disk I/O error)"):
                    write()
            assert study.check(INSIDE, RISK).source == "inner_hull"
            assert study.check(OUTSIDE, other_risk, cache_only=True).verdict == "undecided"
            assert study.certify(OUTSIDE, RISK).verdict == "unacceptable"
            assert (client.studies(), client.operations()) == ([study.info], [])
        _, check, operation = (write() for write in writes)
        assert (check.verdict, len(client.studies())) == ("unacceptable", 2)
        assert client.wait(operation.id).state == "done"


@pytest.mark.slow
def test_services_report_damage_and_recover(tmp_path):
    source = numbered_study(0)
    with closing(StudyStore(tmp_path)) as studies, closing(RegionStore(tmp_path)) as regions:
        key = studies.put(as_received(source), "").id
        setting, inside = Setting(key, Model.CONSERVATIVE, RISK), np.array(INSIDE)
        regions.add(setting, ["roof", "field"], [Vertex(inside)], 1, False, ENGINE_VERSION)
    # Each still reads as a number, and would make a configuration look acceptable.
    for name, old, new in [
        ("regions", inside, np.array(OUTSIDE)),
        ("studies", np.array([2.0]), np.array([200.0])),  # the trunk's rating
    ]:
        path = tmp_path / f"{name}.sqlite3"
        assert old.tobytes() in path.read_bytes()
        path.write_bytes(path.read_bytes().replace(old.tobytes(), new.tobytes()))
    with hostcap.connect(data_dir=tmp_path) as damaged:
        study = damaged.study(key)
        with pytest.raises(StorageError, match=f"region {setting.id} is damaged; delete it"):
            study.check(OUTSIDE, RISK)
        damaged.delete_region(setting.id)
        with pytest.raises(StorageError, match=f"study {key} is damaged; delete it"):
            study.check(OUTSIDE, RISK)
        study.delete()
        assert damaged.upload(source).check(OUTSIDE, RISK).verdict == "unacceptable"


def test_a_damaged_region_does_not_keep_the_others_stale(tmp_path):
    async def vertices_after_a_refresh(store):
        regions = Regions(store, 2**30)
        settings = [Setting(key * 64, Model.CONSERVATIVE, RISK) for key in "ab"]
        views = [await regions.open(setting) for setting in settings]
        for view in views:
            store.add(view.setting, ["a", "b"], [Vertex(np.ones(2))], 1, False, ENGINE_VERSION)
            view.inner.refreshed = -math.inf
        run_sql(tmp_path / "regions.sqlite3", "UPDATE facts SET kind = 'cut' WHERE serial = 1")
        await Checker(regions, solver=None).keep_fresh()
        return [len(view.knowledge.hull.vertices) for view in views]

    with closing(RegionStore(tmp_path)) as store:
        assert asyncio.run(vertices_after_a_refresh(store)) == [0, 1]


@pytest.mark.parametrize(
    "damage", ["regions SET solver_calls = 'x'", "facts SET engine_version = 'x'"]
)
def test_a_count_that_became_text_is_reported_as_damage(tmp_path, damage):
    shutil.copyfile(FORMAT_1 / "regions.sqlite3", tmp_path / "regions.sqlite3")
    run_sql(tmp_path / "regions.sqlite3", f"UPDATE {damage}")
    with closing(RegionStore(tmp_path)) as store, pytest.raises(StorageError, match="is damaged"):
        store.list_after("", "", 99)


def test_a_service_does_not_start_on_a_truncated_file(tmp_path):
    (tmp_path / "regions.sqlite3").write_bytes((FORMAT_1 / "regions.sqlite3").read_bytes()[:6000])
    flags = [f"--data-dir={tmp_path}", f"--solver-address=unix:{tmp_path}/none"]
    command = [*HOSTCAP, "serve", "certifier", "--certifier-address=127.0.0.1:0", *flags]
    ended = subprocess.run(command, capture_output=True, text=True, timeout=100)
    assert ended.returncode == 1
    assert f"{tmp_path}/regions.sqlite3: database disk image is malformed" in ended.stderr


def study_reads(store, expected):
    queue = OperationStore(store.database)

    def outcome(key):
        operation = queue.get(key)
        operation.ClearField("progress")
        operation.ClearField("state")
        return {operation.SerializeToString()} if operation.WhichOneof("outcome") else set()

    for label, key in expected["labels"].items():
        yield lambda label=label: {store.resolve(label)}
        yield lambda key=key: {replace(store.describe(key), labels=())}
        yield lambda key=key: {study_id(store.load(key))}
    yield from (partial(outcome, each["id"]) for each in expected["operations"])
    yield lambda: {replace(info, labels=()) for info in store.list_after("", 99)}


def region_reads(store, expected):
    def facts(key):
        stored = store.read(key)
        with np.printoptions(floatmode="unique"):
            return (
                {repr((stored.sites, fact)) for fact in stored.facts.values()} if stored else set()
            )

    yield from (partial(facts, each["id"]) for each in expected["regions"])
    yield lambda: {(info.id, info.model, info.risk) for info in store.list_after("", "", 99)}


def damaged_copies(data, flips):
    """Each page zeroed, scrambled and replaced by the next; then bits of the data flipped."""
    chance = random.Random(0)
    for start in range(0, len(data), PAGE):
        following = (data + data)[start + PAGE : start + 2 * PAGE]
        for page in (bytes(PAGE), chance.randbytes(PAGE), following):
            yield data[:start] + page + data[start + PAGE :]
    used = [at for at, byte in enumerate(data) if byte]
    for _ in range(flips):
        copy = bytearray(data)
        for at in chance.sample(used, 3):
            copy[at] ^= 1 << chance.randrange(8)
        yield copy


@pytest.mark.parametrize("flips", [50, pytest.param(5000, marks=pytest.mark.long)])
@pytest.mark.parametrize(
    ("name", "kind", "reads"),
    [("studies", StudyStore, study_reads), ("regions", RegionStore, region_reads)],
    ids=["studies", "regions"],
)
def test_damage_never_reads_as_something_else(tmp_path, name, kind, reads, flips):
    expected = json.loads((FORMAT_1 / "contents.json").read_text())
    path = tmp_path / f"{name}.sqlite3"
    shutil.copyfile(FORMAT_1 / path.name, path)
    with closing(kind(tmp_path)) as store:
        intact = [read() for read in reads(store, expected)]
    refused = 0
    for number, copy in enumerate(damaged_copies(path.read_bytes(), flips)):
        (folder := tmp_path / str(number)).mkdir()
        (folder / path.name).write_bytes(copy)
        with suppress(StorageError), closing(kind(folder)) as store:
            for read, right in zip(reads(store, expected), intact, strict=True):
                try:
                    assert read() <= right
                except (StorageError, NotFoundError):
                    refused += 1
        shutil.rmtree(folder)
    assert refused
