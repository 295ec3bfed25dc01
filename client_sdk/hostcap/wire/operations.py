"""Fleets and operations on the wire."""

from datetime import UTC

from hostcap.analyses import Headroom
from hostcap.errors import HostcapError
from hostcap.operations import FleetEntry, Operation, OperationState
from hostcap.results import Optimum
from hostcap.v1 import operations_pb2 as pb
from hostcap.wire.analyses import decode_headroom
from hostcap.wire.common import decode_enum
from hostcap.wire.results import decode_optimum
from hostcap.wire.status import error_class, reason_of


def encode_failure(error: HostcapError) -> pb.Failure:
    return pb.Failure(reason=reason_of(error), message=str(error)[:10_000])


def _decode_failure(message: pb.FleetEntry | pb.Operation) -> HostcapError | None:
    failure = message.failure
    return error_class(failure.reason)(failure.message) if message.HasField("failure") else None


def decode_fleet(message: pb.FleetResult) -> list[FleetEntry]:
    return [
        FleetEntry(
            study=each.study,
            optimum=decode_optimum(each.optimum, each.sites) if each.HasField("optimum") else None,
            headroom=decode_headroom(each.headroom) if each.HasField("headroom") else None,
            error=_decode_failure(each),
            reused=each.reused,
        )
        for each in message.entries
    ]


def decode_operation(message: pb.Operation) -> Operation:
    result: Optimum | list[Optimum] | list[FleetEntry] | Headroom | None = None
    if message.HasField("optimize"):
        result = decode_optimum(message.optimize, message.sites)
    elif message.HasField("sweep"):
        result = [decode_optimum(each, message.sites) for each in message.sweep.optima]
    elif message.HasField("fleet"):
        result = decode_fleet(message.fleet)
    elif message.HasField("headroom"):
        result = decode_headroom(message.headroom)
    return Operation(
        id=message.id,
        kind=message.kind,
        state=decode_enum(pb.OperationState, message.state, OperationState),
        done=message.progress.done,
        total=message.progress.total,
        create_time=message.create_time.ToDatetime(UTC),
        result=result,
        error=_decode_failure(message),
    )
