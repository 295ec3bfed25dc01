from . import aio
from .analyses import (
    AnalysisProgress,
    Bootstrap,
    BusHeadroom,
    Headroom,
    Holdout,
    Upgrade,
    Upgrades,
    Violations,
)
from .checks import Check, Checks, CheckSource, PathCheck, RegionInfo, Warming
from .client.blocking import Client, StudyHandle, connect
from .demo import demo_study
from .errors import (
    DeadlineExceededError,
    Fault,
    HostcapError,
    InvalidInputError,
    ModelNotApplicableError,
    NotFoundError,
    PowerFlowDivergedError,
    ServerError,
    StorageError,
    UnavailableError,
)
from .feeder import Branch, Bus, Feeder, Generator, Load, Source
from .readers.matpower import read_network
from .readers.sites import read_candidates
from .readers.study_file import read_study
from .region.snapshot import Region
from .results import (
    Audit,
    Certificate,
    Cut,
    LimitAudit,
    Optimum,
    PowerFlow,
    Progress,
    Status,
    StudyInfo,
)
from .risk import Limit, LimitKind, Model, Objective, Risk, Verdict
from .study import Scenarios, Site, Study

__all__ = [
    "AnalysisProgress",
    "Audit",
    "Bootstrap",
    "Branch",
    "Bus",
    "BusHeadroom",
    "Certificate",
    "Check",
    "CheckSource",
    "Checks",
    "Client",
    "Cut",
    "DeadlineExceededError",
    "Fault",
    "Feeder",
    "Generator",
    "Headroom",
    "Holdout",
    "HostcapError",
    "InvalidInputError",
    "Limit",
    "LimitAudit",
    "LimitKind",
    "Load",
    "Model",
    "ModelNotApplicableError",
    "NotFoundError",
    "Objective",
    "Optimum",
    "PathCheck",
    "PowerFlow",
    "PowerFlowDivergedError",
    "Progress",
    "Region",
    "RegionInfo",
    "Risk",
    "Scenarios",
    "ServerError",
    "Site",
    "Source",
    "Status",
    "StorageError",
    "Study",
    "StudyHandle",
    "StudyInfo",
    "UnavailableError",
    "Upgrade",
    "Upgrades",
    "Verdict",
    "Violations",
    "Warming",
    "aio",
    "connect",
    "demo_study",
    "read_candidates",
    "read_network",
    "read_study",
]
