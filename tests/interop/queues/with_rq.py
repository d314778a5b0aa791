import redis
from rq import Queue, SimpleWorker

from queues import connect, main, record

queue = Queue(connection=connect(redis))


def work() -> None:
    SimpleWorker([queue], connection=queue.connection).work(logging_level="WARNING")


def produce(jobs: range) -> None:
    for job in jobs:
        # Results that expired during a long run would make digests taken moments apart differ.
        queue.enqueue(record, job, result_ttl=86400)


if __name__ == "__main__":
    main(work, produce)
