"""What the production tests share: secrets, studies, and ways to look at a running service."""

import os
import secrets
import urllib.request
from dataclasses import replace
from unittest import mock

import grpc
import trustme
from click.testing import CliRunner
from grpc_health.v1 import health_pb2, health_pb2_grpc
from prometheus_client.parser import text_string_to_metric_families

from hostcap import Credentials, Risk
from hostcap.cli import main
from hostcap.settings import Settings
from tests.support.feeders import small_study

RISK = Risk(nu=0.9, gamma=0.8)
INSIDE, OUTSIDE = [0.1, 0.1], [9.0, 9.0]  # of the region of any numbered study


def numbered_study(number):
    """Each has an id and an optimum of its own."""
    study = small_study()
    trunk, spur = study.feeder.branches
    return small_study(branches=[replace(trunk, rating_mva=2 + number / (number + 50)), spur])


def inapplicable_study():
    """Valid, but a series capacitor breaks the conservative model's premises."""
    trunk, spur = small_study().feeder.branches
    return small_study(branches=[replace(trunk, reactance_pu=-0.002), spur])


def write_study(folder, number):
    """Two buses, with a line whose rating tells the studies apart."""
    folder.mkdir(parents=True, exist_ok=True)
    files = {
        "feeder.m": f"""function mpc = feeder
            mpc.version = '2';
            mpc.baseMVA = 1;
            mpc.bus = [1 3 0 0 0 0 1 1 0 12 1 1.05 0.95; 2 1 0.3 0.1 0 0 1 1 0 12 1 1.05 0.95];
            mpc.gen = [1 0 0 9 -9 1 1 1 9 -9];
            mpc.branch = [1 2 0.004 0.006 0 {1 + number / 1000} 0 0 0 0 1 -360 360];""",
        "sites.csv": "name,bus,max_mw,power_factor,profile\nroof,2,10,1,sun",
        "load.csv": "2\n1\n0.5\n0.7",
        "solar.csv": "sun\n0\n0.9\n0.6",
        "study.toml": f"""name = "feeder{number}"
            network = "feeder.m"
            sites = "sites.csv"
            load = "load.csv"
            solar = "solar.csv\"""",
    }
    for name, text in files.items():
        (folder / name).write_text(text + "\n")
    return folder / "study.toml"


def run_command(*arguments):
    return CliRunner().invoke(main, list(map(str, arguments)), catch_exceptions=False)


def many_risks(count):
    return [Risk(nu=0.9, gamma=step / count) for step in range(count)]


class Secrets:
    """An authority, a certificate that it signed for loopback, and a token of each role."""

    def __init__(self, folder):
        folder.mkdir(exist_ok=True)
        authority = trustme.CA()
        issued = authority.issue_cert("127.0.0.1", "solver.test")
        self.ca, self.cert, self.key = (folder / name for name in ("ca.crt", "tls.crt", "tls.key"))
        authority.cert_pem.write_to_path(self.ca)
        issued.cert_chain_pems[0].write_to_path(self.cert)
        issued.private_key_pem.write_to_path(self.key)
        self.reader, self.writer = secrets.token_hex(16), secrets.token_hex(16)
        self.tls_flags = [f"--tls-cert={self.cert}", f"--tls-key={self.key}", f"--tls-ca={self.ca}"]
        self.tokens = {"HOSTCAP_READ_TOKENS": self.reader, "HOSTCAP_WRITE_TOKENS": self.writer}

    def credentials(self, token):
        return Credentials(token=token, tls_ca=self.ca, tls_cert=self.cert, tls_key=self.key)


def settings_of(arguments, env=None):
    """What `hostcap serve SERVICE` would give the service's process, which is not started."""
    with mock.patch("os.execve", side_effect=SystemExit(0)) as execve:
        result = CliRunner().invoke(main, arguments, env=env)
    if not execve.called:
        raise ValueError(result.output)
    with mock.patch.dict(os.environ, execve.call_args.args[2]):
        return Settings.from_environment()


def health(address, name=""):
    with grpc.insecure_channel(address) as channel:
        request = health_pb2.HealthCheckRequest(service=name)
        status = health_pb2_grpc.HealthStub(channel).Check(request, timeout=60).status
    return health_pb2.HealthCheckResponse.ServingStatus.Name(status)


def metric(address, name, **labels):
    """The sum of the samples that have these labels."""
    direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    with direct.open(f"http://{address}/metrics", timeout=60) as reply:
        families = text_string_to_metric_families(reply.read().decode())
    return sum(
        sample.value
        for family in families
        for sample in family.samples
        if sample.name == name and labels.items() <= sample.labels.items()
    )


def is_unanswered(channel):
    """Whether even health, which takes no token, gets no connection."""
    try:
        health_pb2_grpc.HealthStub(channel).Check(health_pb2.HealthCheckRequest(), timeout=60)
    except grpc.RpcError as error:
        return error.code() is grpc.StatusCode.UNAVAILABLE
    return False
