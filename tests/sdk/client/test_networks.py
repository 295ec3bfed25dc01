"""Calls on a company's network: past its proxy, with its own authority, to hosts that move."""

import asyncio
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

import grpc
import pytest

import hostcap
import hostcap.aio
from hostcap import Credentials
from hostcap.credentials import open_channel
from hostcap.v1 import solver_pb2, solver_pb2_grpc
from tests.support.network import NameServer, Proxy
from tests.support.production import INSIDE, Secrets, is_unanswered, numbered_study
from tests.support.servers import Served, free_address

TOKEN = "a-token-that-no-proxy-may-read"


@pytest.fixture(autouse=True)
def grpc_has_no_authorities_named(monkeypatch):
    monkeypatch.delenv("GRPC_DEFAULT_SSL_ROOTS_FILE_PATH", raising=False)


class Empty(solver_pb2_grpc.SolverServiceServicer):
    def ListStudies(self, request, context):  # noqa: N802
        return solver_pb2.ListStudiesResponse()


@contextmanager
def empty_service(address="127.0.0.1:0", keys=None):
    """Yields its port."""
    server = grpc.server(ThreadPoolExecutor(1))
    solver_pb2_grpc.add_SolverServiceServicer_to_server(Empty(), server)
    if keys:
        pair = keys.key.read_bytes(), keys.cert.read_bytes()
        port = server.add_secure_port(address, grpc.ssl_server_credentials([pair]))
    else:
        port = server.add_insecure_port(address)
    server.start()
    try:
        yield port
    finally:
        server.stop(0).wait()


@contextmanager
def behind(proxy):
    with proxy, pytest.MonkeyPatch.context() as patch:
        for name, value in proxy.variables.items():
            patch.setenv(name, value)
        yield proxy


def answers(address, **credentials):
    with hostcap.connect(solver=address, credentials=Credentials(**credentials)) as client:
        return client.studies(timeout=60) == []


@pytest.mark.parametrize(
    "host",
    [
        "127.0.0.1",
        "localhost",
        "LocalHost",
        "0.0.0.0",
        "[::ffff:127.0.0.1]",
        "dns:///localhost",
        "dns:localhost",
        "ipv4:127.0.0.1",
    ],
)
def test_a_local_address_takes_no_proxy(host):
    with empty_service() as port, behind(Proxy()) as proxy:
        assert answers(f"{host}:{port}")
    assert not proxy.targets


def test_nor_does_it_take_a_proxy_that_is_set_by_address(monkeypatch):
    with empty_service() as port, Proxy() as proxy:
        monkeypatch.setenv("GRPC_ADDRESS_HTTP_PROXY", proxy.address)
        monkeypatch.setenv("GRPC_ADDRESS_HTTP_PROXY_ENABLED_ADDRESSES", "127.0.0.0/8")
        assert answers(f"127.0.0.1:{port}", token=TOKEN)
    assert not proxy.targets


def test_a_token_crosses_a_proxy_only_inside_tls(keys):
    with (
        empty_service() as plain,
        empty_service(keys=keys) as secure,
        NameServer("127.0.0.1") as names,
        behind(Proxy({f"solver.test:{p}": f"127.0.0.1:{p}" for p in (plain, secure)})) as proxy,
    ):
        assert answers(f"127.0.0.1:{plain}", token=TOKEN)
        assert answers(names.target(plain), token=TOKEN, insecure=True)
        assert not proxy.targets
        assert answers(names.target(secure), token=TOKEN, tls_ca=keys.ca)
        assert answers(names.target(plain))
    assert proxy.targets == [f"solver.test:{secure}", f"solver.test:{plain}"]
    assert b"ListStudies" in proxy.carried and TOKEN.encode() not in proxy.carried


@pytest.mark.parametrize("variable", ["SSL_CERT_FILE", "SSL_CERT_DIR"])
def test_tls_trusts_the_systems_authorities(keys, tmp_path, monkeypatch, variable):
    (tmp_path / "0123abcd.0").write_bytes(keys.ca.read_bytes())
    monkeypatch.setenv(variable, str(keys.ca if variable == "SSL_CERT_FILE" else tmp_path))
    with empty_service(keys=keys) as port:
        assert answers(f"127.0.0.1:{port}", tls=True)


@pytest.mark.parametrize("own", [False, True])
def test_tls_trusts_no_other_authority(keys, tmp_path, monkeypatch, own):
    """With `tls_ca`, not even the system's."""
    other = Secrets(tmp_path / "other").ca
    monkeypatch.setenv("SSL_CERT_FILE", str(keys.ca if own else other))
    credentials = Credentials(tls=True, tls_ca=other if own else None)
    with (
        empty_service(keys=keys) as port,
        open_channel(grpc, f"127.0.0.1:{port}", credentials, ()) as channel,
    ):
        assert is_unanswered(channel)


def test_a_service_is_found_at_its_new_address():
    """Within one call's attempts, which end after some 3 s."""
    port = free_address().split(":")[1]
    with NameServer("127.0.0.1") as names, hostcap.connect(solver=names.target(port)) as client:
        with empty_service(f"127.0.0.1:{port}"):
            assert client.studies() == []
        names.host = "127.0.0.2"
        with empty_service(f"127.0.0.2:{port}"):
            assert client.studies() == []


@pytest.mark.long
def test_and_after_its_name_has_long_been_missing():
    """By then gRPC alone would wait some ten seconds between look-ups."""

    async def follow(names, port):
        async with hostcap.aio.connect(solver=names.target(port)) as client:
            while names.lookups < 7:
                with pytest.raises(hostcap.UnavailableError):
                    await client.studies()
            names.host = "127.0.0.2"
            with empty_service(f"127.0.0.2:{port}"):
                return await client.studies()

    with NameServer(None) as names:
        assert asyncio.run(follow(names, free_address().split(":")[1])) == []


@pytest.mark.long
def test_a_certifier_follows_its_solver_and_takes_no_proxy_with_its_token(tmp_path):
    port, study = free_address().split(":")[1], numbered_study(0)
    with NameServer("127.0.0.1") as names, Proxy() as proxy:
        env = proxy.variables | {"HOSTCAP_TOKEN": TOKEN, "HOSTCAP_INSECURE": "1"}
        with Served(tmp_path, "certifier", solver=names.target(port), env=env) as front:
            for level, host in ((0.5, "127.0.0.1"), (0.6, "127.0.0.2")):
                with (
                    Served(tmp_path, "solver", solver=f"{host}:{port}") as back,
                    hostcap.connect(solver=back.solver, certifier=front.certifier) as client,
                ):
                    names.host = host
                    check = client.upload(study).check(INSIDE, hostcap.Risk(nu=level, gamma=level))
                    assert (check.verdict, check.source) == ("acceptable", "solver")
    assert not proxy.targets
