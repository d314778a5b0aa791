"""Job queues against a group: every job must run exactly once."""

import os
import sys
from collections import Counter
from contextlib import ExitStack
from pathlib import Path
from subprocess import Popen

import pytest
from placement import PLACES, Placement, placed
from redis import Redis
from servers import Group, running, until

JOBS = int(os.environ.get("JOBS", "300"))
SECONDS = 90 + JOBS / 10

# The columns of the job log.
JOB, WORKER = 0, 1

# What each queue needs in coordinate-keys when it has workers on several masters.
QUEUES = {
    "celery": "",
    "rq": "rq:*",
    "bullmq": "bull:*",
    "sidekiq": "schedule retry",
    "dramatiq": "dramatiq*",
}


@pytest.mark.parametrize("queue", QUEUES)
def test_producer_on_one_master_and_worker_on_another(
    group: Group, queue: str, tmp_path: Path
) -> None:
    run_jobs(queue, group.ports[1:2], Placement(group, group.ports[2:], []), tmp_path / "jobs")


@pytest.mark.parametrize("place", PLACES)
@pytest.mark.parametrize("queue", QUEUES)
def test_three_producers_and_workers(queue: str, place: str, tmp_path: Path) -> None:
    with placed(place, QUEUES[queue]) as workers:
        run_jobs(queue, workers.ports, workers, tmp_path / "jobs")


def run_jobs(queue: str, producers: list[int], workers: Placement, log: Path) -> None:
    log.touch()
    program = [sys.executable, "-m", f"queues.with_{queue}"]
    if queue == "sidekiq":
        program = ["ruby", "queues/with_sidekiq.rb"]
    with ExitStack() as stack:

        def start(port: int, *words: object) -> Popen[bytes]:
            sentinels = " ".join(map(str, workers.sentinels))
            place = {"SENTINELS": sentinels} if sentinels else {"PORT": str(port)}
            command = [*program, *map(str, words)]
            return stack.enter_context(running(command, JOB_LOG=str(log), **place))

        for port in workers.ports:
            start(port, "work")
        until("the workers to wait for jobs", lambda: is_waiting(queue, workers.ports))
        bounds = [JOBS * n // len(producers) for n in range(len(producers) + 1)]
        started = [start(port, "produce", *bounds[n : n + 2]) for n, port in enumerate(producers)]
        assert [producer.wait(SECONDS) for producer in started] == [0] * len(producers)
        until("every job to run", lambda: len(runs(log, JOB)) == JOBS, SECONDS)
        # A job that two workers took has run twice by the time that both are idle again.
        until("the workers to go idle", lambda: is_waiting(queue, workers.ports))

    assert runs(log, JOB) == Counter(range(JOBS))
    assert len(runs(log, WORKER)) == len(workers.ports)


def is_waiting(queue: str, workers: list[int]) -> bool:
    def waits(port: int, count: int) -> bool:
        with Redis("127.0.0.1", port) as client:
            if queue != "dramatiq":
                return int(client.info("clients")["blocked_clients"]) >= count
            # Its workers poll, and a job stays in one of these hashes until it has run.
            has_jobs = client.exists("dramatiq:default.msgs", "dramatiq:default.DQ.msgs")
            return int(client.zcard("dramatiq:__heartbeats__")) >= len(workers) and not has_jobs

    return all(waits(port, count) for port, count in Counter(workers).items())


def runs(log: Path, column: int) -> Counter[int]:
    whole_lines = log.read_text().split("\n")[:-1]
    return Counter(int(line.split()[column]) for line in whole_lines)
