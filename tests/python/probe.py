"""Prints the health of each smalti service that reflection lists, with gRPC's standard clients.

Usage: probe.py HOST:PORT
"""

import sys

import grpc
from grpc_health.v1 import health_pb2, health_pb2_grpc
from grpc_reflection.v1alpha.proto_reflection_descriptor_database import (
    ProtoReflectionDescriptorDatabase,
)


def main(address: str) -> None:
    with grpc.insecure_channel(address) as channel:
        health = health_pb2_grpc.HealthStub(channel)
        for service in ProtoReflectionDescriptorDatabase(channel).get_services():
            if service.startswith("smalti."):
                answer = health.Check(health_pb2.HealthCheckRequest(service=service))
                print(f"{service} is {health_pb2.HealthCheckResponse.ServingStatus.Name(answer.status)}")


if __name__ == "__main__":
    main(*sys.argv[1:])
