"""The service's methods as gRPC handlers. Each gets a job that stops when its call ends."""

import time
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from types import SimpleNamespace
from typing import Any

import grpc
from google.protobuf.descriptor import MethodDescriptor, ServiceDescriptor

from hostcap_server.kernels.threads import Job
from hostcap_server.rpc.requests import refuse_unknown_fields
from hostcap_server.rpc.telemetry import Telemetry
from hostcap_server.solver.engine import Engine


def handlers(
    servicer: object, service: ServiceDescriptor, engine: Engine, telemetry: Telemetry
) -> Any:
    def handler(described: MethodDescriptor) -> Any:
        method = getattr(servicer, described.name)

        @contextmanager
        def answering(request: Any, context: grpc.ServicerContext) -> Iterator[Job]:
            record, job = telemetry.begin(described.name, context), Job(engine.workers)
            # gRPC calls back when the call ends for any reason, such as a deadline.
            if not context.add_callback(job.cancel):
                job.cancel()
            if (left := context.time_remaining()) is not None and left < 1e8:
                job.deadline = time.monotonic() + left
            try:
                if not described.client_streaming:
                    refuse_unknown_fields(request)
                with engine.turn(job) if hasattr(method, "heavy") else nullcontext():
                    if hasattr(method, "heavy") and not described.client_streaming:
                        engine.wait_until_compiled(job)
                    yield job
                record.end("OK")
            except Exception as failure:
                if not context.is_active():
                    context.abort(grpc.StatusCode.CANCELLED, "the call has ended")
                context.abort(*record.fail(failure))
            finally:
                record.end("CANCELLED")

        def single(request: Any, context: grpc.ServicerContext) -> Any:
            with answering(request, context) as job:
                return method(request, job)

        def streaming(request: Any, context: grpc.ServicerContext) -> Iterator[Any]:
            with answering(request, context) as job:
                yield from method(request, job)

        return streaming if described.server_streaming else single

    return SimpleNamespace(**{method.name: handler(method) for method in service.methods})
