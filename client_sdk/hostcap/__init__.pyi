from . import aio, circuit
from .analyses import (
    AnalysisProgress,
    Bootstrap,
    BusHeadroom,
    Direction,
    Headroom,
    Holdout,
    Upgrade,
    Upgrades,
    Violations,
)
from .checks import Check, Checks, CheckSource, PathCheck, RegionInfo, Warming
from .circuit import Circuit
from .client.blocking import Client, StudyHandle
from .client.connecting import connect
from .conic import Conic, Solver, SolverInfo
from .credentials import Credentials
from .demo import demo_study
from .errors import (
    DatabaseUnavailableError,
    DeadlineExceededError,
    Fault,
    HostcapError,
    InvalidInputError,
    ModelNotApplicableError,
    NotFoundError,
    OverloadedError,
    PermissionDeniedError,
    PowerFlowDivergedError,
    ProgramTooLargeError,
    ServerError,
    SolverUnusableError,
    StorageError,
    UnauthenticatedError,
    UnavailableError,
)
from .export import write_headroom
from .feeder import Branch, Bus, Feeder, Generator, Load, Source
from .operations import FleetEntry, Operation, OperationState
from .readers.networks.formats import read_network
from .readers.study.candidates import read_candidates
from .readers.study.study_file import read_study
from .region.snapshot import Region
from .report import write_report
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
    Tolerated,
)
from .risk import ExistingViolations, Limit, LimitKind, Model, Objective, Risk, Verdict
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
    "Circuit",
    "Client",
    "Conic",
    "Credentials",
    "Cut",
    "DatabaseUnavailableError",
    "DeadlineExceededError",
    "Direction",
    "ExistingViolations",
    "Fault",
    "Feeder",
    "FleetEntry",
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
    "Operation",
    "OperationState",
    "Optimum",
    "OverloadedError",
    "PathCheck",
    "PermissionDeniedError",
    "PowerFlow",
    "PowerFlowDivergedError",
    "ProgramTooLargeError",
    "Progress",
    "Region",
    "RegionInfo",
    "Risk",
    "Scenarios",
    "ServerError",
    "Site",
    "Solver",
    "SolverInfo",
    "SolverUnusableError",
    "Source",
    "Status",
    "StorageError",
    "Study",
    "StudyHandle",
    "StudyInfo",
    "Tolerated",
    "UnauthenticatedError",
    "UnavailableError",
    "Upgrade",
    "Upgrades",
    "Verdict",
    "Violations",
    "Warming",
    "aio",
    "circuit",
    "connect",
    "demo_study",
    "read_candidates",
    "read_network",
    "read_study",
    "write_headroom",
    "write_report",
]
