"""Private services where things are not as on a plain Linux: Windows, and odd temporary folders."""

import json
import os
import subprocess
import sys
import tempfile
from contextlib import closing
from pathlib import Path

import psutil
import pytest

import hostcap
from hostcap_server.storage.studies import StudyStore
from tests.support.feeders import small_study
from tests.support.network import Proxy
from tests.support.servers import HOSTCAP, Served, is_running, wait_until

ROOT = Path(__file__).parents[3]
LIKE_WINDOWS = {
    "PYTHONPATH": os.pathsep.join(
        filter(None, [str(ROOT / "tests/support/like_windows"), os.environ.get("PYTHONPATH")])
    )
}
RISK = hostcap.Risk(nu=0.9, gamma=0.8)
TOKEN = "a-token-of-the-operator"

CALLER = """
import json, sys, hostcap
from tests.support.feeders import small_study

risk, found = hostcap.Risk(nu=0.9, gamma=0.8), {}
client = hostcap.connect()
found["regions"] = client.regions()  # needs the certifier before the solver has its port
study = client.upload(small_study())
found["verdict"] = study.check([0.1, 0.1], risk).verdict
found["fleet"] = client.fleet([study.id], risk)[0].optimum.total_mw
if sys.argv[1] == "kill":
    found["conic"] = study.optimize(risk, conic=hostcap.Conic(solver="clarabel")).total_mw
print(json.dumps(found | {"addresses": client.addresses}), flush=True)
sys.stdin.readline()
client.close()
print([child.process.returncode for child in client._endpoints.children], flush=True)
"""


@pytest.mark.parametrize("ending", ["kill", pytest.param("close", marks=pytest.mark.long)])
@pytest.mark.slow
def test_as_on_windows_they_answer_their_caller_alone_and_end_with_it(ending, tmp_path):
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with Proxy() as proxy:
        env = os.environ | LIKE_WINDOWS | proxy.variables | {"HOSTCAP_DATA_DIR": str(tmp_path)}
        command = [sys.executable, "-c", CALLER, ending]
        with subprocess.Popen(command, cwd=ROOT, env=env, **pipes) as caller:
            found = json.loads(caller.stdout.readline())
            assert (found["regions"], found["verdict"]) == ([], "acceptable")
            assert all(each.startswith("127.0.0.1:") for each in found["addresses"].values())
            with hostcap.connect(**found["addresses"]) as neighbour:
                for ask in (neighbour.studies, neighbour.regions):
                    with pytest.raises(hostcap.UnauthenticatedError):
                        ask()
            started = psutil.Process(caller.pid).children(recursive=True)
            if ending == "kill":
                assert found["conic"] == pytest.approx(found["fleet"], rel=1e-5)
                assert any("--multiprocessing-fork" in each.cmdline() for each in started)
                caller.kill()
            else:
                assert caller.communicate("\n")[0] == "[0, 0]\n"
    wait_until(lambda: not any(map(is_running, started)))
    assert not proxy.targets


@pytest.mark.long
@pytest.mark.parametrize("service", [None, "solver"])
def test_as_on_windows_serve_keeps_its_tokens_on_every_port_and_drains(service, tmp_path):
    env, log = LIKE_WINDOWS | {"HOSTCAP_WRITE_TOKENS": TOKEN}, tmp_path / "log"
    with Served(tmp_path, service, "--log-level=info", env=env, log=log) as served:
        addresses = {"solver": served.solver, "certifier": getattr(served, "certifier", None)}
        with hostcap.connect(**addresses, credentials=hostcap.Credentials(token=TOKEN)) as client:
            study = client.upload(hostcap.demo_study().every(100))
            assert study.check([0] * len(study.sites), RISK)
        started = psutil.Process(served.process.pid).children(recursive=True)
        [solver] = [
            each for each in started if each.cmdline()[-1] == "solver" and not each.children()
        ]
        ports = [each.laddr.port for each in solver.net_connections() if each.status == "LISTEN"]
        assert len(ports) == (1 if service else 2)
        for port in ports:
            with (
                hostcap.connect(solver=f"127.0.0.1:{port}") as neighbour,
                pytest.raises(hostcap.UnauthenticatedError),
            ):
                neighbour.studies()
    drained = {entry["service"] for entry in served.entries() if entry["message"] == "draining"}
    assert drained == ({service} if service else {"solver", "certifier"})
    assert not any(map(is_running, started))


def test_as_on_windows_no_port_goes_round_client_certificates(keys, tmp_path):
    flags = *keys.tls_flags, f"--tls-client-ca={keys.ca}", f"--data-dir={tmp_path}"
    ended = subprocess.run(
        [*HOSTCAP, "serve", "--solver-address=127.0.0.1:0", *flags],
        env=os.environ | LIKE_WINDOWS,
        capture_output=True,
        text=True,
        timeout=60,
    )
    assert ended.returncode and "--tls-client-ca: needs `serve solver`" in ended.stderr


@pytest.mark.parametrize(
    "name",
    [
        "a#b?c%20d",
        *(
            pytest.param(name, marks=pytest.mark.long)
            for name in ["#", "?", "%20", "a,b", "é [;&]"]
        ),
    ],
)
def test_any_temporary_folder_will_do(name, monkeypatch):
    with tempfile.TemporaryDirectory(dir="/tmp", suffix=name) as folder:
        monkeypatch.setenv("TMPDIR", folder)
        monkeypatch.setattr(tempfile, "tempdir", None)
        with hostcap.connect(data_dir=Path(folder) / "data") as client:
            assert client.studies(timeout=60) == []
        assert [path.name for path in Path(folder).iterdir()] == ["data"]


def test_a_data_folder_is_never_read_as_a_uri(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    folder = Path("file:a#b?mode=memory%20")
    with closing(StudyStore(folder)) as store:
        stored = store.put(small_study(), "")
    with closing(StudyStore(tmp_path / folder)) as store:
        assert store.list_after("", 9) == [stored]
