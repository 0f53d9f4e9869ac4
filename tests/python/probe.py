"""Prints the health of each smalti service that reflection lists, with gRPC's standard clients.

Usage: probe.py HOST:PORT
"""

import sys

import grpc
from grpc_health.v1.health_pb2 import HealthCheckRequest, HealthCheckResponse
from grpc_reflection.v1alpha.proto_reflection_descriptor_database import (
    ProtoReflectionDescriptorDatabase,
)


def main(address: str) -> None:
    with grpc.insecure_channel(address) as channel:
        check = channel.unary_unary(
            "/grpc.health.v1.Health/Check",
            HealthCheckRequest.SerializeToString,
            HealthCheckResponse.FromString,
        )
        for service in ProtoReflectionDescriptorDatabase(channel).get_services():
            if service.startswith("smalti."):
                status = check(HealthCheckRequest(service=service)).status
                print(f"{service} is {HealthCheckResponse.ServingStatus.Name(status)}")


if __name__ == "__main__":
    main(*sys.argv[1:])
