"""What a service's process is told by whoever starts it."""

import json
import os
from dataclasses import asdict, dataclass, field

from hostcap.credentials import Credentials

# In the environment, since other users can read a command line.
VARIABLE = "HOSTCAP_PROCESS_SETTINGS"


@dataclass(frozen=True, kw_only=True, repr=False)
class Settings:
    """`hostcap serve --help` describes most of these."""

    listen: str = ""
    health_address: str | None = None
    metrics_address: str | None = None
    insecure: bool = False
    tls_cert: str | None = None
    tls_key: str | None = None
    tls_client_ca: str | None = None
    read_tokens: list[str] = field(default_factory=list)
    write_tokens: list[str] = field(default_factory=list)

    data_dir: str | None = None
    database_url: str | None = None
    drain_seconds: float = 0.0
    log_level: str = "warning"

    threads: int | None = None
    max_jobs: int | None = None
    max_queue: int = 32
    dask_scheduler: str | None = None

    solver_address: str = ""
    solver_credentials: Credentials = field(default_factory=Credentials)
    region_memory_mb: int = 512
    oldest_engine: int = 0

    parent: int | None = None  # the process that it reports to, and ends with
    # For that process, without TLS: a loopback port, or a socket whose folder is removed after.
    private_address: str = ""

    @property
    def embedded(self) -> bool:
        """Whether it serves one caller alone."""
        return not self.listen

    def as_environment(self) -> dict[str, str]:
        return os.environ | {VARIABLE: json.dumps(asdict(self), default=os.fspath)}

    @classmethod
    def from_environment(cls) -> "Settings":
        values = json.loads(os.environ.pop(VARIABLE))
        return cls(**values | {"solver_credentials": Credentials(**values["solver_credentials"])})
