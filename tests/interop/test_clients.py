"""Real client libraries and tools, writing on one master and reading on another."""

import os
import subprocess
from pathlib import Path
from typing import Any

import pytest
import redis
from django.conf import settings
from django_redis.cache import RedisCache
from redis.cache import CacheConfig
from resp import Reply
from servers import Group, until

CLIENTS = Path(__file__).with_name("clients")


def run(*command: object, stdin: str = "", **variables: str) -> str:
    words = [str(word) for word in command]
    environment = os.environ | variables
    done = subprocess.run(
        words,
        input=stdin,
        env=environment,
        capture_output=True,
        text=True,
        timeout=120,
        check=False,
    )
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout + done.stderr


def test_redis_cli(group: Group) -> None:
    first, second, _ = group.ports
    piped = "".join(f"SET key:{n} {n}\r\n" for n in range(1000))
    assert "errors: 0, replies: 1000" in run("redis-cli", "-p", first, "--pipe", stdin=piped)
    run("redis-cli", "-p", first, "HSET", "user", "name", "Ada")
    group.sync()
    assert len(set(run("redis-cli", "-p", second, "--scan", "--pattern", "key:*").split())) == 1000
    assert (
        run("redis-cli", "-3", "--no-raw", "-p", second, "HGETALL", "user")
        == '1# "name" => "Ada"\n'
    )
    for report in ("--bigkeys", "--memkeys"):
        assert "Sampled 1001 keys" in run("redis-cli", "-p", second, report)


def test_redis_benchmark(group: Group) -> None:
    report = run("redis-benchmark", "-p", group.ports[0], "-n", 1000, "-c", 10, "-P", 4, "--csv")
    assert "WARNING" not in report and "rror" not in report
    assert {'"PING_INLINE"', '"ZPOPMIN"', '"MSET (10 keys)"'} <= {
        line.split(",")[0] for line in report.splitlines()
    }
    group.sync()
    counters = {group.call(member, "GET", "counter:__rand_int__") for member in range(3)}
    assert len(counters) == 1 and int(counters.pop().value) >= 1000


@pytest.mark.parametrize(
    ("program", "script"), [("node", "node.cjs"), ("ruby", "ruby.rb"), ("php", "php.php")]
)
def test_debian_client(group: Group, program: str, script: str) -> None:
    """Each script checks its replies itself, and leaves a mark for the third member."""
    run(program, CLIENTS / script, *group.ports[:2], NODE_PATH="/usr/share/nodejs")
    group.sync()
    assert group.call(2, "GET", "visits") == Reply("$", "7")


@pytest.mark.parametrize("protocol", [2, 3])
def test_redis_py(group: Group, protocol: int) -> None:
    # redis-py's own types do not describe pipelines or decoded replies.
    here: Any
    there: Any
    here, there = (
        redis.Redis("127.0.0.1", port, protocol=protocol, decode_responses=True, socket_timeout=60)
        for port in group.ports[:2]
    )
    with here.pipeline() as transaction:
        transaction.set("name", "Ada", ex=1000).hset("user", mapping={"age": 36}).sadd("tags", "a")
        transaction.zadd("scores", {"a": 1.5}).xadd("events", {"kind": "login"})
        transaction.execute()
    digest = here.script_load("return redis.call('incrby', KEYS[1], ARGV[1])")
    here.function_load(
        "#!lua name=lib\nredis.register_function('echo', function(_, a) return a end)"
    )
    group.sync()

    assert there.get("name") == "Ada" and 0 < there.ttl("name") <= 1000
    assert there.hgetall("user") == {"age": "36"} and set(there.smembers("tags")) == {"a"}
    assert there.zscore("scores", "a") == 1.5
    assert there.xrange("events")[0][1] == {"kind": "login"}
    assert there.evalsha(digest, 1, "visits", 7) == 7
    assert there.fcall("echo", 0, "x") == ["x"]
    assert set(there.scan_iter()) == {"name", "user", "tags", "scores", "events", "visits"}
    assert there.info()["role"] == "master"

    with there.pipeline() as transaction:
        transaction.watch("name")
        here.set("name", "Grace")
        group.sync()
        transaction.multi()
        transaction.set("name", "lost")
        with pytest.raises(redis.WatchError):
            transaction.execute()

    with there.pubsub() as subscriber:
        subscriber.subscribe("news")
        assert subscriber.get_message(timeout=60)["type"] == "subscribe"
        here.publish("news", "hello")
        assert subscriber.get_message(timeout=60)["data"] == "hello"

    with here.lock("mutex", timeout=1000):
        group.sync()
        assert not there.lock("mutex").acquire(blocking=False)


def test_redis_py_cache_is_invalidated_by_another_master(group: Group) -> None:
    caching = redis.Redis("127.0.0.1", group.ports[0], protocol=3, cache_config=CacheConfig())
    group.call(0, "SET", "cached", "old")
    group.sync()
    assert caching.get("cached") == b"old"
    group.call(1, "SET", "cached", "new")
    until("the new value", lambda: caching.get("cached") == b"new")


def test_django_redis(group: Group) -> None:
    if not settings.configured:
        settings.configure()
    here, there = (RedisCache(f"redis://127.0.0.1:{port}/1", {}) for port in group.ports[:2])
    here.set("session", {"user": 7}, timeout=1000)
    here.set_many({"hits": 1, "page:1": "a", "page:2": "b"})
    group.sync()
    assert there.get("session") == {"user": 7} and 0 < there.ttl("session") <= 1000
    assert not there.add("session", "other")
    here.incr("hits", 2)
    there.incr("hits", 4)
    assert there.delete_pattern("page:*") == 2
    with there.lock("mutex", timeout=1000):
        assert there.persist("session")
    group.sync()
    assert here.get_many(["hits", "page:1"]) == {"hits": 7} and here.ttl("session") is None
