"""SIGKILL at random moments under traffic, with the history checked afterwards."""

import random
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import replace
from functools import cache

import numpy as np
import pytest

import hostcap
from hostcap import Risk, UnavailableError
from hostcap_server.storage.digest import study_id
from hostcap_server.storage.studies import StudyStore
from tests.support.feeders import random_study
from tests.support.production import numbered_study
from tests.support.servers import Served, free_address, wait_until

MOST_CALLS = 20_000
CHECKS_PER_REGION = 5


@cache
def demo_circuit():
    return hostcap.demo_study(three_phase=True).every(73)


def numbered_circuit(number):
    """Three-phase, with regulators. Its regions remember solved points."""
    study = demo_circuit()
    return replace(study, sites=[replace(s, weight=1.0 + number) for s in study.sites])


def numbered_suburb(number):
    """With so many sites that its regions accept by polytopes."""
    study = random_study(4, buses=20, scenarios=40, sites=30)
    return replace(study, sites=[replace(s, weight=1.0 + number) for s in study.sites])


# Each kind's studies, the MW up to which a site is tried, and what its regions must come to hold.
KINDS = {
    "balanced": (numbered_study, 6.0, "vertex_count"),
    "many sites": (numbered_suburb, 3.0, "polytope_count"),
    "three-phase": (numbered_circuit, 1.0, "solved_count"),
}


class Traffic:
    """One client, never reconnected. It notes every answer; only UNAVAILABLE is excused."""

    def __init__(self, client, study, numbered, most_mw):
        self._numbered, self._most_mw = numbered, most_mw
        self.uploads, self.checks, self._stop = [], [], threading.Event()
        self._client, self._study, self._pool = client, study, ThreadPoolExecutor(2)

    def __enter__(self):
        self._loops = [
            self._pool.submit(self._repeat, each) for each in (self._upload, self._check)
        ]
        return self

    def __exit__(self, *exception):
        self._stop.set()
        for loop in self._loops:
            loop.result()

    def wait_for_answers(self):
        uploads, checks = len(self.uploads), len(self.checks)

        def answered():
            assert not any(loop.done() for loop in self._loops)
            solved = any(check.source == "solver" for *_, check in self.checks[checks:])
            return solved and len(self.uploads) > uploads

        wait_until(answered, seconds=200)

    def _repeat(self, call):
        for number in range(MOST_CALLS):
            if self._stop.wait(0.01):
                return
            with suppress(UnavailableError):
                call(number)

    def _upload(self, number):
        self.uploads.append(self._client.upload(self._numbered(number), label=f"n{number}").info)

    def _check(self, number):
        # Regions are soon left behind, so that no later miss makes up for a lost entry.
        risk = Risk(nu=0.9, gamma=number // CHECKS_PER_REGION / MOST_CALLS)
        most_mw = self._most_mw * (1, 0.02, 0.1, 0.4)[number % 4]
        point = np.random.default_rng(number).uniform(0, most_mw, len(self._study.sites))
        self.checks.append((risk, point, self._study.check(point, risk)))


@pytest.mark.timeout(3000)
@pytest.mark.parametrize(
    ("kind", "kills"),
    [
        ("balanced", 1),
        pytest.param("balanced", 50, marks=pytest.mark.long),
        pytest.param("many sites", 10, marks=pytest.mark.long),
        pytest.param("three-phase", 10, marks=pytest.mark.long),
    ],
)
@pytest.mark.slow
def test_kills_lose_nothing_and_give_no_wrong_verdict(tmp_path, url, postgres, client, kind, kills):
    numbered, most_mw, kept = KINDS[kind]
    addresses = {"solver": free_address(), "certifier": free_address()}
    options = addresses | {"env": {"HOSTCAP_DATABASE_URL": url} if url else {}, "wait": False}
    source, chance = numbered(0), random.Random()
    with (
        Served(tmp_path, "solver", **options) as solver,
        Served(tmp_path, "certifier", **options) as certifier,
        hostcap.connect(solver=solver.started().solver, certifier=addresses["certifier"]) as caller,
    ):
        certifier.started()
        study = caller.upload(source, label="")
        victims = [solver, certifier] * kills + [postgres] * (1 + kills // 10 if url else 0)
        with Traffic(caller, study, numbered, most_mw) as traffic:
            for victim in chance.sample(victims, len(victims)):
                traffic.wait_for_answers()
                time.sleep(chance.uniform(0, 0.2))
                victim.crash() if victim is postgres else victim.kill()
                victim.start()
            traffic.wait_for_answers()

        # A new process knows only what was stored, and may not ask the solver.
        certifier.kill()
        certifier.start()
        reference = client.upload(source, label="")
        for risk, point, check in traffic.checks:
            assert check.verdict is reference.certify(point, risk).verdict
            assert study.check(point, risk, cache_only=True).verdict is check.verdict
        assert {check.acceptable for *_, check in traffic.checks} == {True, False}
        assert any(getattr(region, kept) for region in caller.regions(study.id))

        store = StudyStore(tmp_path, url)
        assert all(store.describe(info.labels[0]) == info for info in traffic.uploads)
        assert all(study_id(store.load(info.id)) == info.id for info in caller.studies())
        store.close()
    print(f"{len(victims)} faults, {len(traffic.uploads)} uploads, {len(traffic.checks)} checks")
