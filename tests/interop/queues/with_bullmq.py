import asyncio

import redis.asyncio
from bullmq import Job, Queue, Worker

from queues import connect, main, record

OPTIONS = {"connection": connect(redis.asyncio, decode_responses=True)}


async def process(job: Job, _token: str) -> None:
    record(job.data["number"])


async def work() -> None:
    Worker("jobs", process, OPTIONS)
    await asyncio.Event().wait()


async def produce(jobs: range) -> None:
    queue = Queue("jobs", OPTIONS)
    for job in jobs:
        await queue.add("record", {"number": job})
    await queue.close()


if __name__ == "__main__":
    main(lambda: asyncio.run(work()), lambda jobs: asyncio.run(produce(jobs)))
