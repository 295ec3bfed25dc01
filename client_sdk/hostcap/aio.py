"""The asyncio client, with the methods of the blocking one. Cancelling a task stops its work."""

import asyncio
from collections.abc import Mapping
from typing import Self

import grpc

from hostcap.client import calls
from hostcap.client.attempts import CHANNEL_OPTIONS, Attempts
from hostcap.client.base import DataDir, Endpoints, StudyReference
from hostcap.client.calls import Answer, Call, OnProgress
from hostcap.feeder import Feeder
from hostcap.results import Certificate, Optimum, PowerFlow
from hostcap.risk import Model, Risk
from hostcap.study import Study, StudyInfo
from hostcap.v1.solver_pb2_grpc import SolverServiceStub
from hostcap.wire.common import Capacities

__all__ = ["Client", "StudyHandle", "connect"]


def connect(*, solver: str | None = None, data_dir: DataDir = None) -> "Client":
    """As `hostcap.connect`, for use with `async with`."""
    return Client(Endpoints(solver, data_dir))


class Client:
    """As `hostcap.Client`. It belongs to the event loop of its first call."""

    def __init__(self, endpoints: Endpoints) -> None:
        self._endpoints = endpoints
        self._channel: grpc.aio.Channel | None = None

    async def upload(
        self, study: Study, *, label: str | None = None, timeout: float | None = None
    ) -> "StudyHandle":
        return StudyHandle(self, await self._call(calls.upload(study, label), timeout))

    async def study(self, id_or_label: str, *, timeout: float | None = None) -> "StudyHandle":
        return StudyHandle(self, await self._call(calls.get_study(id_or_label), timeout))

    async def studies(self, *, timeout: float | None = None) -> list[StudyInfo]:
        found, token = await self._call(calls.list_studies(""), timeout)
        while token:
            page, token = await self._call(calls.list_studies(token), timeout)
            found += page
        return found

    async def power_flow(self, feeder: Feeder, *, timeout: float | None = None) -> PowerFlow:
        return await self._call(calls.power_flow(feeder), timeout)

    async def close(self) -> None:
        if self._channel is not None:
            await self._channel.close()
        await asyncio.to_thread(self._endpoints.close)

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *exception: object) -> None:
        await self.close()

    async def _call(self, call: Call[Answer], timeout: float | None) -> Answer:
        endpoints = self._endpoints
        attempts = Attempts(call, endpoints.solver, timeout)
        while True:
            endpoints.check_open()
            if endpoints.starting and not await asyncio.to_thread(
                endpoints.wait_until_started, attempts.seconds_left
            ):
                raise attempts.timed_out()
            try:
                answer = await self._attempt(call, attempts)
            except grpc.RpcError as failure:
                await asyncio.sleep(attempts.pause_after(failure))
                continue
            if answer is None:
                raise attempts.unanswered()
            return answer

    async def _attempt(self, call: Call[Answer], attempts: Attempts) -> Answer | None:
        if self._channel is None:
            self._channel = grpc.aio.insecure_channel(self._endpoints.solver, CHANNEL_OPTIONS)
            self._stub = SolverServiceStub(self._channel)
        reply = attempts.start(self._stub)
        try:
            if not call.method.server_streaming:
                return call.read(await reply)
            answers = [each async for message in reply if (each := call.read(message)) is not None]
            return answers[-1] if answers else None
        finally:
            reply.cancel()


class StudyHandle(StudyReference):
    """As `hostcap.StudyHandle`."""

    def __init__(self, client: Client, info: StudyInfo) -> None:
        self._client, self.info = client, info

    async def optimize(
        self,
        risk: Risk,
        *,
        model: Model | str = Model.CONSERVATIVE,
        min_mw: Mapping[str, float] | None = None,
        max_mw: Mapping[str, float] | None = None,
        weights: Mapping[str, float] | None = None,
        relative_gap: float | None = None,
        audit_all: bool = False,
        on_progress: OnProgress | None = None,
        timeout: float | None = None,
    ) -> Optimum:
        call = calls.optimize(
            self.info, risk, model, min_mw, max_mw, weights, relative_gap, audit_all, on_progress
        )
        return await self._client._call(call, timeout)

    async def certify(
        self,
        capacity_mw: Capacities,
        risk: Risk,
        *,
        model: Model | str = Model.CONSERVATIVE,
        audit_all: bool = False,
        timeout: float | None = None,
    ) -> Certificate:
        call = calls.certify(self.info, capacity_mw, risk, model, audit_all)
        return await self._client._call(call, timeout)

    async def delete(self, *, timeout: float | None = None) -> None:
        await self._client._call(calls.delete_study(self.info), timeout)
