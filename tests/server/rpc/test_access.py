"""TLS, tokens, and where a service may listen."""

import subprocess
from dataclasses import replace
from unittest import mock

import grpc
import pytest

import hostcap
from hostcap import Credentials, InvalidInputError, StorageError
from hostcap.credentials import open_channel
from hostcap.v1 import certifier_pb2, solver_pb2
from hostcap.wire.status import decode_error
from hostcap_server.rpc.server import check_settings
from hostcap_server.storage.studies import StudyStore
from tests.support.production import (
    INSIDE,
    RISK,
    Secrets,
    is_unanswered,
    numbered_study,
    settings_of,
)
from tests.support.servers import HOSTCAP, Served

METHODS = [
    (name, method)
    for name, module in (("solver", solver_pb2), ("certifier", certifier_pb2))
    for service in module.DESCRIPTOR.services_by_name.values()
    for method in service.methods
]
# Listed apart from the protos' own marks, so that a wrong mark fails a test.
WRITING = {
    *("CreateStudy", "DeleteStudy", "Fleet", "SubmitOperation", "CancelOperation"),
    *("WarmRegion", "DeleteRegions"),
}
TOKEN = "a-token-for-the-tests"
TLS = ["--tls-cert=cert", "--tls-key=key"]


@pytest.fixture(scope="module")
def channels(pairs, keys):
    opened = {
        name: open_channel(grpc, address, keys.credentials(None), ())
        for name, address in pairs[0].addresses.items()
    }
    yield opened
    for channel in opened.values():
        channel.close()


def refusal(channel, path, authorization):
    """The kind of error, if a call with an empty request is refused access."""
    headers = [("authorization", authorization)] if authorization else []
    try:
        list(channel.stream_stream(path)(iter([b""]), metadata=headers, timeout=60))
    except grpc.RpcError as failure:
        error = decode_error(failure)
        if isinstance(error, hostcap.UnauthenticatedError | hostcap.PermissionDeniedError):
            return type(error)
        assert isinstance(error, InvalidInputError | hostcap.NotFoundError), error
    return None


@pytest.mark.parametrize(("service", "method"), METHODS, ids=[each.name for _, each in METHODS])
def test_every_rpc_needs_a_token_of_its_role(channels, keys, service, method):
    channel, path = channels[service], f"/{method.containing_service.full_name}/{method.name}"
    wrong = (None, "Bearer", f"Bearer {keys.writer[:-1]}", keys.writer, f"Basic {keys.writer}")
    assert {refusal(channel, path, each) for each in wrong} == {hostcap.UnauthenticatedError}
    as_reader = hostcap.PermissionDeniedError if method.name in WRITING else None
    assert refusal(channel, path, f"Bearer {keys.reader}") is as_reader
    assert refusal(channel, path, f"Bearer {keys.writer}") is None


@pytest.mark.parametrize("service", ["solver", "certifier"])
def test_health_needs_no_token_and_reflection_does(channels, keys, service):
    channel = channels[service]
    reflection = "/grpc.reflection.v1alpha.ServerReflection/ServerReflectionInfo"
    assert refusal(channel, "/grpc.health.v1.Health/Check", None) is None
    assert refusal(channel, reflection, None) is hostcap.UnauthenticatedError
    assert refusal(channel, reflection, f"Bearer {keys.reader}") is None


@pytest.mark.parametrize("service", ["solver", "certifier"])
def test_mutual_tls_needs_a_certificate_from_the_authority(pair, keys, tmp_path, service):
    good, other = keys.credentials(None), Secrets(tmp_path)
    for credentials, refused in [
        (good, False),
        (Credentials(), True),
        (Credentials(tls_ca=keys.ca), True),
        (replace(good, tls_cert=other.cert, tls_key=other.key), True),
        (replace(good, tls_ca=other.ca), True),
    ]:
        with open_channel(grpc, pair.addresses[service], credentials, ()) as channel:
            assert is_unanswered(channel) == refused


def test_a_reader_asks_and_cannot_write(pair, keys, monkeypatch, tmp_path):
    pair.client.upload(numbered_study(101), label="readable")
    (tmp_path / "token").write_text(keys.reader + "\n")
    files = {"TOKEN_FILE": tmp_path / "token", "TLS_CA": keys.ca}
    for name, path in (files | {"TLS_CLIENT_CERT": keys.cert, "TLS_CLIENT_KEY": keys.key}).items():
        monkeypatch.setenv(f"HOSTCAP_{name}", str(path))
    with hostcap.connect(**pair.addresses) as reader:
        study = reader.study("readable")
        assert study.check(INSIDE, RISK).source == "solver"
        with pytest.raises(hostcap.PermissionDeniedError, match="read-only"):
            study.delete()


def test_the_solver_refuses_a_certifier_with_a_wrong_token(pair, keys, tmp_path):
    key = pair.client.upload(numbered_study(101)).id
    env, solver = keys.tokens | {"HOSTCAP_TOKEN": TOKEN}, pair.addresses["solver"]
    with (
        Served(tmp_path, "certifier", *keys.tls_flags, solver=solver, env=env) as served,
        hostcap.connect(
            solver=solver, certifier=served.certifier, credentials=keys.credentials(keys.reader)
        ) as client,
        pytest.raises(hostcap.ServerError, match="refuses the certifier's token"),
    ):
        client.study(key).check(INSIDE, RISK)


def test_no_secret_reaches_a_log_or_a_command_line(pair, keys, postgres, channels):
    pair.client.upload(numbered_study(102)).check(INSIDE, RISK)
    hidden = [keys.reader, keys.writer, postgres.password, TOKEN, keys.key.read_text().split()[-5]]
    for service, method in METHODS:
        path = f"/{method.containing_service.full_name}/{method.name}"
        refusal(channels[service], path, f"Bearer {TOKEN}")
    for served in (pair.solver, pair.certifier):
        assert {"OK", "UNAUTHENTICATED"} <= {entry.get("code") for entry in served.entries()}
        shown = served.log.read_text() + " ".join(served.process.args)
        assert [secret for secret in hidden if secret in shown] == []
    assert keys.writer not in repr(keys.credentials(keys.writer))


@pytest.mark.parametrize("password", ["hush", "hush@hush", "hush/hush", "hush%zz", "1/hush"])
def test_a_database_error_shows_no_part_of_the_password(postgres, password):
    # Whichever way libpq splits these, the host is loopback or the URL is refused unread.
    url = f"postgresql://127.0.0.1:{password}@{postgres.address}/postgres?hostaddr=127.0.0.1"
    with pytest.raises((StorageError, hostcap.DatabaseUnavailableError)) as caught:
        StudyStore(None, url)
    assert "hush" not in str(caught.value)
    assert ("authentication failed" if password == "hush" else "%40") in str(caught.value)


def test_no_request_carries_a_cut_a_vertex_or_a_file_name():
    seen, waiting = set(), [method.input_type for _, method in METHODS]
    while waiting:
        if (message := waiting.pop()) not in seen:
            seen.add(message)
            waiting += [field.message_type for field in message.fields if field.message_type]
    fields = [field for message in seen for field in message.fields]
    assert solver_pb2.StudyCommit.DESCRIPTOR in seen
    words = {word for field in fields for word in field.name.split("_")}
    assert not words & {"cut", "cuts", "vertex", "vertices", "file", "folder", "url", "scheduler"}
    assert not [f.name for f in fields if "path" in f.name and f.type == f.TYPE_STRING]


@pytest.mark.parametrize(
    ("address", "flags", "tokens", "allowed"),
    [
        *(
            (local, [], False, True)
            for local in ("127.0.0.2:1", "[::1]:1", "localhost:1", "unix:s")
        ),
        *((wide, [], False, False) for wide in ("0.0.0.0:1", "[::]:1", "localhost.example:1")),
        ("0.0.0.0:1", [], True, False),
        ("0.0.0.0:1", TLS, False, False),
        ("0.0.0.0:1", TLS, True, True),
        ("0.0.0.0:1", [*TLS, "--tls-client-ca=ca"], False, True),
        ("0.0.0.0:1", ["--insecure"], False, True),
    ],
)
def test_where_a_service_may_listen(address, flags, tokens, allowed):
    for service in ("solver", "certifier"):
        env = {"HOSTCAP_READ_TOKENS": TOKEN} if tokens else {}
        settings = settings_of(["serve", service, f"--{service}-address={address}", *flags], env)
        assert settings.listen == address
        if allowed:
            check_settings(settings)
        else:
            with pytest.raises(InvalidInputError, match="is not loopback"):
                check_settings(settings)


def test_the_process_refuses_before_it_opens_anything(tmp_path):
    # The store cannot be opened, so nothing is bound even if the refusal were missing.
    (tmp_path / "file").touch()
    flags = ["--solver-address=0.0.0.0:0", f"--data-dir={tmp_path / 'file'}"]
    ended = subprocess.run([*HOSTCAP, "serve", "solver", *flags], capture_output=True, text=True)
    assert ended.returncode == 1
    assert "is not loopback, which needs TLS" in ended.stderr


def test_a_token_is_not_sent_in_the_clear_beyond_loopback():
    unconnected, address = mock.Mock(), "solver.example:50051"
    with pytest.raises(InvalidInputError, match="could be read on the way"):
        open_channel(unconnected, address, Credentials(token=TOKEN), ())
    assert not unconnected.method_calls
    open_channel(unconnected, address, Credentials(token=TOKEN, tls=True), ())
    open_channel(unconnected, address, Credentials(token=TOKEN, insecure=True), ())
    assert [call[0] for call in unconnected.method_calls] == ["secure_channel", "insecure_channel"]


@pytest.mark.parametrize("name", ["read_tokens", "write_tokens", "database_url"])
@pytest.mark.parametrize("text", ["", " \n", ","])
def test_an_empty_secret_is_refused(tmp_path, name, text):
    (tmp_path / "secret").write_text(text)
    variable = f"HOSTCAP_{name.upper()}"
    for env in ({variable: text}, {f"{variable}_FILE": str(tmp_path / "secret")}):
        with pytest.raises(ValueError, match="is empty"):
            settings_of(["serve", "solver"], env)


def test_a_short_token_is_refused_without_being_shown():
    with pytest.raises(ValueError, match="at least 16") as caught:
        settings_of(["serve", "solver"], {"HOSTCAP_WRITE_TOKENS": "hush"})
    assert "hush" not in str(caught.value)


def test_a_flag_wins_over_its_variable():
    env = {"HOSTCAP_MAX_QUEUE": "5", "HOSTCAP_THREADS": "3"}
    settings = settings_of(["serve", "solver", "--threads=7"], env)
    assert (settings.max_queue, settings.threads) == (5, 7)
