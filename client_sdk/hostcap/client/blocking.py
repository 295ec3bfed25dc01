"""The blocking client."""

import time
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


def connect(*, solver: str | None = None, data_dir: DataDir = None) -> "Client":
    """Connect to the solver at an address such as "localhost:50051", or at $HOSTCAP_SOLVER_ADDRESS.

    With neither, start private services that keep their studies in `data_dir`, and that end when
    the client is closed or the caller ends.
    """
    return Client(Endpoints(solver, data_dir))


class Client:
    """A connection, from `connect`. Threads may share it. Time-outs are in seconds."""

    def __init__(self, endpoints: Endpoints) -> None:
        self._endpoints = endpoints
        self._channel = grpc.insecure_channel(endpoints.solver, CHANNEL_OPTIONS)
        self._stub = SolverServiceStub(self._channel)

    def upload(
        self, study: Study, *, label: str | None = None, timeout: float | None = None
    ) -> "StudyHandle":
        """Store a study, and point a label at it: by default its name, and with "" none."""
        return StudyHandle(self, self._call(calls.upload(study, label), timeout))

    def study(self, id_or_label: str, *, timeout: float | None = None) -> "StudyHandle":
        """A study that is already stored."""
        return StudyHandle(self, self._call(calls.get_study(id_or_label), timeout))

    def studies(self, *, timeout: float | None = None) -> list[StudyInfo]:
        """Every stored study."""
        found, token = self._call(calls.list_studies(""), timeout)
        while token:
            page, token = self._call(calls.list_studies(token), timeout)
            found += page
        return found

    def power_flow(self, feeder: Feeder, *, timeout: float | None = None) -> PowerFlow:
        """One AC power flow, with every load and generator at its nominal power."""
        return self._call(calls.power_flow(feeder), timeout)

    def close(self) -> None:
        self._channel.close()
        self._endpoints.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def _call(self, call: Call[Answer], timeout: float | None) -> Answer:
        endpoints = self._endpoints
        attempts = Attempts(call, endpoints.solver, timeout)
        while True:
            endpoints.check_open()
            if endpoints.starting and not endpoints.wait_until_started(attempts.seconds_left):
                raise attempts.timed_out()
            try:
                answer = self._attempt(call, attempts)
            except grpc.RpcError as failure:
                time.sleep(attempts.pause_after(failure))
                continue
            if answer is None:
                raise attempts.unanswered()
            return answer

    def _attempt(self, call: Call[Answer], attempts: Attempts) -> Answer | None:
        reply = attempts.start(self._stub)
        if not call.method.server_streaming:
            return call.read(reply)
        try:
            answers = [answer for message in reply if (answer := call.read(message)) is not None]
            return answers[-1] if answers else None
        finally:
            reply.cancel()  # stops the server's work after Ctrl-C, or an error in a callback


class StudyHandle(StudyReference):
    """A stored study, to put questions to."""

    def __init__(self, client: Client, info: StudyInfo) -> None:
        self._client, self.info = client, info

    def optimize(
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
        """The acceptable configuration with the largest sum of weight times capacity.

        `min_mw`, `max_mw` and `weights` replace the named sites' own; `max_mw` can only tighten.
        The search ends within `relative_gap` of the optimum, by default 1e-6.
        """
        call = calls.optimize(
            self.info, risk, model, min_mw, max_mw, weights, relative_gap, audit_all, on_progress
        )
        return self._client._call(call, timeout)

    def certify(
        self,
        capacity_mw: Capacities,
        risk: Risk,
        *,
        model: Model | str = Model.CONSERVATIVE,
        audit_all: bool = False,
        timeout: float | None = None,
    ) -> Certificate:
        """The solver's verdict and audit, for MW by site name or an array in site order."""
        call = calls.certify(self.info, capacity_mw, risk, model, audit_all)
        return self._client._call(call, timeout)

    def delete(self, *, timeout: float | None = None) -> None:
        """Remove the study and its labels."""
        self._client._call(calls.delete_study(self.info), timeout)
