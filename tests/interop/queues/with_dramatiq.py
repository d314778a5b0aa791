import threading

import dramatiq
import redis
from dramatiq.brokers.redis import RedisBroker

from queues import connect, main, record

broker = RedisBroker(client=connect(redis))
actor = dramatiq.actor(record, broker=broker)


def work() -> None:
    dramatiq.Worker(broker, worker_timeout=20, worker_threads=1).start()
    threading.Event().wait()


def produce(jobs: range) -> None:
    for job in jobs:
        actor.send_with_options(args=(job,), delay=100 if job % 2 else None)


if __name__ == "__main__":
    main(work, produce)
