"""Real services on loopback, started as an operator would."""

import re
import subprocess
import sys
import time

import psutil

HOSTCAP = [sys.executable, "-m", "hostcap"]
ANY_PORT = "127.0.0.1:0"


class Served:
    """`hostcap serve`, for both services or one. Each is an attribute: its address."""

    def __init__(self, data_dir, service=None, *flags, solver=ANY_PORT, certifier=ANY_PORT):
        command = [*HOSTCAP, "serve", *([service] if service else []), f"--data-dir={data_dir}"]
        command += [f"--solver-address={solver}", f"--certifier-address={certifier}"]
        command += ["--log-level=warning", "--drain-seconds=1", *flags]
        self.process = subprocess.Popen(command, stdout=subprocess.PIPE, text=True)
        for _ in range(1 if service else 2):
            line = self.process.stdout.readline()
            setattr(self, *re.fullmatch(r"(\w+) listening on (\S+)\n", line).groups())

    def kill(self):
        self.process.kill()
        self.process.wait()

    def __enter__(self):
        return self

    def __exit__(self, *exception):
        self.process.terminate()
        self.process.communicate()


def wait_until(condition, seconds=60):
    """The limit only ends a hang; no test rests on how long something takes."""
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, "waited in vain"
        time.sleep(0.02)


def is_running(process):
    try:
        return process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False
