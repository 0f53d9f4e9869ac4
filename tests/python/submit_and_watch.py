"""Submits a job with a client generated from proto/, and prints each state that it reaches.

Usage: submit_and_watch.py HOST:PORT SOURCE OUTPUT SIZE_LIMIT, with the token in SMALTI_TOKEN.
"""

import os
import sys

import grpc
from smalti.v1 import jobs_pb2, jobs_pb2_grpc


def submit_and_watch(channel: grpc.Channel, spec: jobs_pb2.JobSpec, token: str) -> jobs_pb2.Job:
    jobs = jobs_pb2_grpc.JobServiceStub(channel)
    metadata = (("authorization", f"Bearer {token}"),)
    job = jobs.SubmitJob(jobs_pb2.SubmitJobRequest(spec=spec), metadata=metadata).job
    for change in jobs.WatchJob(jobs_pb2.WatchJobRequest(id=job.id), metadata=metadata):
        job = change.job
        print(jobs_pb2.JobState.Name(job.state), flush=True)
    return job


def main(address: str, source: str, output: str, size_limit: str) -> int:
    spec = jobs_pb2.JobSpec(sources=[source], output=output, size_limit=size_limit)
    with grpc.insecure_channel(address) as channel:
        try:
            job = submit_and_watch(channel, spec, os.environ.get("SMALTI_TOKEN", ""))
        except grpc.RpcError as refusal:
            print(refusal.code().name)
            return 1
    print(
        f"{job.result.tiles} tiles in {job.finished_at.ToDatetime() - job.created_at.ToDatetime()}"
    )
    return 0 if job.state == jobs_pb2.JOB_STATE_SUCCEEDED else 1


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
