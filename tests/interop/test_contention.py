"""Rate limits, locks and the like, which three workers contend for: none may be granted twice."""

from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from threading import Barrier
from typing import Any

import kombu
import limits
import pytest
from placement import MASTER_NAME, PLACES, placed
from redis import Redis

ROUNDS = 30

pytestmark = pytest.mark.parametrize("place", PLACES)


def in_step(workers: Sequence[Any], attempt: Callable[[Any, int], Any]) -> list[list[Any]]:
    """Has all workers make each round's attempt at the same moment. Returns the rounds' results."""
    barrier = Barrier(len(workers), timeout=60)

    def work(worker: Any) -> list[Any]:
        results = []
        for number in range(ROUNDS):
            barrier.wait()
            results.append(attempt(worker, number))
        return results

    with ThreadPoolExecutor(len(workers)) as pool:
        return [list(results) for results in zip(*pool.map(work, workers), strict=True)]


def test_limits_admits_exactly_its_limit(place: str) -> None:
    limit = limits.parse("4/day")
    with placed(place, "LIMITS*") as workers:
        sentinels = ",".join(f"127.0.0.1:{port}" for port in workers.sentinels)
        urls = [
            f"redis+sentinel://{sentinels}/{MASTER_NAME}"
            if sentinels
            else f"redis://127.0.0.1:{port}"
            for port in workers.ports
        ]
        storages = [limits.storage.storage_from_string(url) for url in urls]
        for name, strategy in limits.strategies.STRATEGIES.items():

            def hit(limiter: Any, client: int, name: str = name) -> int:
                return sum(limiter.hit(limit, name, str(client)) for _ in range(3))

            rounds = in_step([strategy(storage) for storage in storages], hit)
            assert [sum(admitted) for admitted in rounds] == [4] * ROUNDS, name


def test_a_lock_has_one_holder_and_an_identifier_one_owner(place: str) -> None:
    def take(client: Redis, number: int) -> bool:
        return bool(client.lock(f"lock:{number}", timeout=600).acquire(blocking=False))

    with placed(place, "lock:* id:*") as workers:
        clients = workers.clients()
        assert [sum(held) for held in in_step(clients, take)] == [1] * ROUNDS
        rounds = in_step(clients, lambda client, _: client.incr("id:orders"))
        assert sorted(sum(rounds, [])) == list(range(1, 3 * ROUNDS + 1))


def test_celery_redelivers_the_jobs_of_a_dead_worker_once(place: str) -> None:
    with placed(place, "unacked*") as workers, ExitStack() as stack:
        options = {"visibility_timeout": 0}
        urls = [f"redis://127.0.0.1:{port}" for port in workers.ports]
        connections = [kombu.Connection(url, transport_options=options) for url in urls]
        channels = [stack.enter_context(connection).channel() for connection in connections]
        queue = connections[0].SimpleQueue("jobs")
        for job in range(ROUNDS):
            queue.put(job)
        # They are taken and never acknowledged.
        taken = [queue.get(block=False) for _ in range(ROUNDS)]
        workers.group.sync()

        def restore(channel: Any, _: int) -> None:
            channel.qos.restore_visible(num=len(taken), interval=1)

        in_step(channels, restore)
        workers.group.sync()
        assert queue.qsize() == ROUNDS
