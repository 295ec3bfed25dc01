"""An interconnection backend that uses the generated stubs alone, as one in any language would.

Usage: hostcap serve, then python examples/backend.py 127.0.0.1:50051 127.0.0.1:50052
"""

import struct
import sys
from collections.abc import Iterator

import grpc

from hostcap.v1 import certifier_pb2, feeder_pb2, risk_pb2, solver_pb2, study_pb2
from hostcap.v1.certifier_pb2_grpc import CertifierServiceStub
from hostcap.v1.solver_pb2_grpc import SolverServiceStub

RISK = risk_pb2.Risk(nu=0.9, gamma=0.75)
APPLICATIONS_MW = (0.4, 0.5, 0.6, 0.2)


def upload() -> Iterator[solver_pb2.CreateStudyRequest]:
    feeder = feeder_pb2.Feeder(base_mva=1)
    for name in ("substation", "village"):
        feeder.buses.add(name=name, min_voltage_pu=0.95, max_voltage_pu=1.05)
    feeder.branches.add(
        name="line",
        from_bus="substation",
        to_bus="village",
        resistance_pu=0.01,
        reactance_pu=0.01,
        rating_mva=1,
    )
    feeder.sources.add(bus="substation", voltage_pu=1)
    feeder.loads.add(bus="village", active_mw=0.2)
    part = study_pb2.StudyPart(feeder=feeder)
    part.sites.add(name="roofs", bus="village", max_mw=5, profile="sun")
    sun = struct.pack("<4d", 0.0, 0.5, 1.0, 0.4)
    part.series.add(kind=study_pb2.SERIES_KIND_SOLAR, name="sun", values=sun)
    yield solver_pb2.CreateStudyRequest(part=part)
    yield solver_pb2.CreateStudyRequest(commit=solver_pb2.StudyCommit(label="village"))


def main() -> None:
    direct = [("grpc.enable_http_proxy", 0)]  # or even a call to loopback takes $https_proxy
    solver = SolverServiceStub(grpc.insecure_channel(sys.argv[1], direct))
    certifier = CertifierServiceStub(grpc.insecure_channel(sys.argv[2], direct))
    study_id = solver.CreateStudy(upload(), timeout=60).study.id

    installed = 0.0
    for applied in APPLICATIONS_MW:
        proposed = risk_pb2.Configuration(capacity_mw={"roofs": installed + applied})
        request = certifier_pb2.CheckRequest(study=study_id, risk=RISK, configuration=proposed)
        result = certifier.Check(request, timeout=120).result
        source = certifier_pb2.CheckSource.Name(result.source)
        # Approve on ACCEPTABLE alone: an error or an undecided check is no approval.
        if result.verdict == risk_pb2.VERDICT_ACCEPTABLE:
            installed += applied
            print(f"{applied} MW approved ({source})")
        else:
            print(f"{applied} MW not approved ({source}): {result.limit.element}")


if __name__ == "__main__":
    main()
