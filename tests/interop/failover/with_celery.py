"""The worker makes the write, and the producer waits for its result."""

import itertools
import sys
import time

from celery import Celery
from celery.result import AsyncResult
from redis.backoff import NoBackoff
from redis.retry import Retry

from failover import SENTINEL_PORT

key, mode, *hosts = sys.argv[1:]
url = ";".join(f"sentinel://{host}:{SENTINEL_PORT}" for host in hosts)
timeouts = {"socket_timeout": 0.5, "socket_connect_timeout": 0.5}
options = {
    "master_name": "mymaster",
    "sentinel_kwargs": timeouts | {"retry": Retry(NoBackoff(), 0)},
}
app = Celery(broker=url, backend=url)
app.conf.update(
    # Without a health check, a worker waits for ever for a silent server's BRPOP.
    broker_transport_options=options
    | {"socket_timeout": 2, "socket_connect_timeout": 0.5, "health_check_interval": 1},
    result_backend_transport_options=options,
    redis_socket_timeout=1,
    redis_socket_connect_timeout=0.5,
)


def add(name: str, number: int) -> None:
    app.backend.client.sadd(name, number)


def succeeds(result: AsyncResult) -> bool:
    """Polls, since `get` waits on a subscription, which does not notice a silent server."""
    for _ in range(40):
        time.sleep(0.05)
        if result.successful():
            return True
    return False


task = app.task(add, name="add")

if mode == "worker":
    app.worker_main(["--quiet", "worker", "--pool=solo", "--without-mingle", "--without-gossip"])
else:
    for number in itertools.count():
        try:
            if succeeds(task.delay(key, number)):
                print(number, flush=True)
        except Exception as error:
            print(f"{key}: {error!r}", file=sys.stderr)
            time.sleep(0.05)
