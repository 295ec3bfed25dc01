"""The report in a real browser."""

import os
import shutil
from dataclasses import replace

import pytest

import hostcap
from tests.support.awkward_studies import HOSTILE, branching_feeder, hostile_study
from tests.support.browser import Browser
from tests.support.feeders import small_study

RISK = hostcap.Risk(nu=0.9, gamma=0.8)
FITS = "document.documentElement.scrollWidth <= innerWidth"


@pytest.fixture(scope="module")
def browser(tmp_path_factory):
    program = shutil.which("chromium") or shutil.which("chromium-browser")
    if program is None:
        (pytest.fail if os.environ.get("CI") == "true" else pytest.skip)("chromium is not on PATH")
    running = Browser(program, tmp_path_factory.mktemp("profile"))
    yield running
    running.close()


def texts(browser, selector):
    return browser.evaluate(f"[...document.querySelectorAll('{selector}')].map(e => e.textContent)")


def test_the_browser_notices_requests_and_errors(browser, tmp_path):
    (tmp_path / "bad.html").write_text("<img src=lost.png><script>console.error('oh')</script>")
    visit = browser.open(tmp_path / "bad.html")
    assert visit.requests == [(tmp_path / "lost.png").as_uri()]
    assert "'oh'" in str(visit.complaints)


@pytest.mark.slow
def test_the_report_is_quiet_and_offline_and_names_stay_text(browser, solver, tmp_path):
    hostcap.write_report(tmp_path / "report.html", solver, hostile_study(), RISK)
    visit = browser.open(tmp_path / "report.html")
    assert (visit.requests, visit.complaints) == ([], [])
    assert texts(browser, "script, img, svg b") == []
    assert browser.evaluate("document.title").endswith(HOSTILE[0])
    assert set(texts(browser, "#allocation td:first-child")) == set(HOSTILE[2:])
    assert set(HOSTILE[1:]) <= set(texts(browser, "#headroom svg text"))
    tips = texts(browser, "#headroom svg title")
    assert [tip.split(": ")[0] for tip in tips] == [f"Bus {name}" for name in HOSTILE[1:]]
    heights = browser.evaluate("[...document.querySelectorAll('svg')].map(e => e.clientHeight)")
    assert len(heights) == 5 and min(heights) > 40
    assert browser.evaluate(FITS)


@pytest.mark.long
def test_a_large_feeder_with_several_sources_and_200_sites(browser, solver, tmp_path):
    sites = [
        hostcap.Site(f"roof {at}", str(at), max_mw=0.1, profile="sun") for at in range(400, 600)
    ]
    study = replace(small_study(), feeder=branching_feeder(600, sources=3), sites=sites)
    best = hostcap.write_report(tmp_path / "report.html", solver, study, RISK)
    visit = browser.open(tmp_path / "report.html")
    assert (visit.requests, visit.complaints) == ([], [])
    assert len(texts(browser, "#headroom svg title")) == 597
    (allocation,) = texts(browser, "#allocation")
    assert best.total_mw and all(site.name in allocation for site in sites)
    assert browser.evaluate(FITS)
