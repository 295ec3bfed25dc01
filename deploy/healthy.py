"""Compose's health check: exit with 0 if the service in this container is ready."""

import os
import sys

import grpc
from grpc_health.v1 import health_pb2, health_pb2_grpc

from hostcap.credentials import NO_PROXY

port = os.environ["HOSTCAP_HEALTH_ADDRESS"].rpartition(":")[2]
with grpc.insecure_channel(f"127.0.0.1:{port}", NO_PROXY) as channel:
    try:
        reply = health_pb2_grpc.HealthStub(channel).Check(
            health_pb2.HealthCheckRequest(), timeout=5
        )
    except grpc.RpcError as error:
        sys.exit(f"no answer on port {port}: {error.code().name}")
sys.exit(None if reply.status == reply.SERVING else "not ready")
