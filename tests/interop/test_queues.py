"""Celery, RQ and BullMQ against a group: every job must run exactly once."""

import os
import sys
from collections import Counter
from contextlib import ExitStack
from pathlib import Path
from subprocess import Popen

import pytest
from servers import Group, running, start_group, until

JOBS = int(os.environ.get("JOBS", "300"))
SECONDS = 90 + JOBS / 10

# The columns of the job log.
JOB, PORT = 0, 1

QUEUES = ["celery", "rq", "bullmq"]
# These two also take jobs by commands that do not block, which stay local unless told otherwise.
FLAGS = {"rq": ["--coordinate-keys", "rq:*"], "bullmq": ["--coordinate-keys", "bull:*"]}


@pytest.mark.parametrize("queue", QUEUES)
def test_producer_on_one_master_and_worker_on_another(
    group: Group, queue: str, tmp_path: Path
) -> None:
    run_jobs(group, queue, group.ports[1:2], group.ports[2:], tmp_path / "jobs")


@pytest.mark.parametrize("queue", QUEUES)
def test_producers_and_workers_on_every_master(queue: str, tmp_path: Path) -> None:
    with start_group(*FLAGS.get(queue, [])) as group:
        run_jobs(group, queue, group.ports, group.ports, tmp_path / "jobs")
        until("the members to hold equal data", lambda: len(group.digests()) == 1)


def run_jobs(group: Group, queue: str, producers: list[int], workers: list[int], log: Path) -> None:
    log.touch()
    with ExitStack() as stack:

        def start(port: int, *words: object) -> Popen[bytes]:
            command = [sys.executable, "-m", f"queues.with_{queue}", *map(str, words)]
            return stack.enter_context(running(command, PORT=str(port), JOB_LOG=str(log)))

        for port in workers:
            start(port, "work")
        until("the workers to wait for jobs", lambda: is_waiting(group, workers))
        bounds = [JOBS * n // len(producers) for n in range(len(producers) + 1)]
        started = [start(port, "produce", *bounds[n : n + 2]) for n, port in enumerate(producers)]
        assert [producer.wait(SECONDS) for producer in started] == [0] * len(producers)
        until("as many runs as jobs", lambda: log.read_bytes().count(b"\n") >= JOBS, SECONDS)
        # A job that two workers took has run twice by the time that both are idle again.
        until("the workers to go idle", lambda: is_waiting(group, workers))

    assert runs(log, JOB) == Counter(range(JOBS))
    assert set(runs(log, PORT)) == set(workers)


def is_waiting(group: Group, workers: list[int]) -> bool:
    infos = (group.call(group.ports.index(port), "INFO", "clients") for port in workers)
    return all("\nblocked_clients:0" not in info.value for info in infos)


def runs(log: Path, column: int) -> Counter[int]:
    whole_lines = log.read_text().split("\n")[:-1]
    return Counter(int(line.split()[column]) for line in whole_lines)
