"""PgBouncer and nginx on loopback, in front of a test's own servers."""

import os
import pwd
import shutil
import socket
import subprocess
import tempfile
from pathlib import Path

import pytest

from tests.support.servers import free_address, wait_until


class _Gateway:
    def _start(self, program, arguments, files):
        binary = shutil.which(program, path=f"{os.environ['PATH']}:/usr/sbin")
        if binary is None:
            (pytest.fail if os.environ.get("CI") == "true" else pytest.skip)(f"needs {program}")
        self._folder, as_user = Path(tempfile.mkdtemp(prefix=f"hostcap-{program}-")), {}
        for name, text in (files | {"log": ""}).items():
            (self._folder / name).write_text(text)
        if os.geteuid() == 0:  # PgBouncer refuses root
            user = pwd.getpwnam("nobody")
            as_user = {"user": user.pw_uid, "group": user.pw_gid, "extra_groups": []}
            for path in (self._folder, *self._folder.iterdir()):
                os.chown(path, user.pw_uid, user.pw_gid)
        with (self._folder / "log").open("a") as log:
            self._process = subprocess.Popen(
                [binary, *arguments], cwd=self._folder, stdout=log, stderr=log, **as_user
            )
        wait_until(self._answers)

    @property
    def log(self):
        return (self._folder / "log").read_text()

    def _answers(self):
        assert self._process.poll() is None, self.log
        host, port = self.address.split(":")
        with socket.socket() as probe:
            return probe.connect_ex((host, int(port))) == 0

    def __enter__(self):
        return self

    def __exit__(self, *exception):
        self._process.kill()
        self._process.wait()
        shutil.rmtree(self._folder)


class PgBouncer(_Gateway):
    """In transaction mode, with a few server connections that take turns. `keys` adds TLS."""

    def __init__(self, postgres, keys=None, connections=2):
        self.address, self._behind = free_address(), postgres.address
        files = {"users": f'"hostcap" "{postgres.password}"\n'}
        lines = [
            "[databases]",
            "* = host={} port={}".format(*postgres.address.split(":")),
            "[pgbouncer]",
            "listen_addr = {}\nlisten_port = {}".format(*self.address.split(":")),
            "unix_socket_dir =",
            "auth_type = scram-sha-256\nauth_file = users",
            "pool_mode = transaction",
            f"default_pool_size = {connections}\nserver_round_robin = 1",
        ]
        if keys:
            files |= {"tls.crt": keys.cert.read_text(), "tls.key": keys.key.read_text()}
            lines.append("client_tls_sslmode = require")
            lines.append("client_tls_cert_file = tls.crt\nclient_tls_key_file = tls.key")
        self._start("pgbouncer", ["settings"], files | {"settings": "\n".join(lines) + "\n"})

    def in_front_of(self, url):
        return url.replace(self._behind, self.address)


class Nginx(_Gateway):
    """It passes calls to one service, with its default settings but for `more`."""

    def __init__(self, service, more=""):
        self.address = free_address()
        kinds = "client_body", "proxy", "fastcgi", "uwsgi", "scgi"
        settings = f"""
            daemon off; master_process off; pid pid; events {{}}
            http {{
                access_log off; {"".join(f"{kind}_temp_path {kind};" for kind in kinds)}
                server {{
                    listen {self.address} http2;
                    location / {{ grpc_pass grpc://{service}; {more} }}
                }}
            }}"""
        self._start("nginx", ["-p", ".", "-c", "settings", "-e", "stderr"], {"settings": settings})
