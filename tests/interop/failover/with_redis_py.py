import itertools
import sys
import time
from contextlib import suppress
from typing import Any

import redis
from redis.backoff import NoBackoff
from redis.retry import Retry

from failover import PORT, SENTINEL_PORT

key, mode, *hosts = sys.argv[1:]
# By default a silent sentinel is asked many times before the next one is.
settings: dict[str, Any] = {
    "socket_timeout": 1,
    "socket_connect_timeout": 1,
    "retry": Retry(NoBackoff(), 1),
}


def connect() -> Any:
    if mode == "cluster":
        return redis.RedisCluster(hosts[0], PORT, **settings)
    addresses = [(host, SENTINEL_PORT) for host in hosts]
    return redis.Sentinel(addresses, sentinel_kwargs=settings, **settings).master_for("mymaster")


client = None
for number in itertools.count():
    with suppress(redis.RedisError, redis.exceptions.RedisClusterException):
        client = client or connect()
        client.sadd(key, number)
        print(number, flush=True)
    time.sleep(0.02)
