"""What applications do besides the seven plain commands: a workload for each family."""

import os
import random
import socket
import threading
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from hashlib import sha1

from figure import Figure
from load import CLIENTS, VALUE, benchmark, fill, key
from resp import Client, Word, encode
from servers import Bench, Group, Server
from throughput import TURNS, mean_figure, rate_figure, rates_in_turns

PIPELINE = 16
SUBSCRIBERS = 10
ANY, NUMBER, TEXT = "key:__rand_int__", "__rand_int__", VALUE.decode()

LIMITER = """
local count = redis.call('INCR', KEYS[1])
if count == 1 then redis.call('PEXPIRE', KEYS[1], ARGV[2]) end
if count > tonumber(ARGV[1]) then return {0, redis.call('PTTL', KEYS[1])} end
return {1, tonumber(ARGV[1]) - count}
"""
UNLOCK = """
redis.call('SET', KEYS[1], ARGV[1], 'NX', 'PX', 30000)
if redis.call('GET', KEYS[1]) == ARGV[1] then return redis.call('DEL', KEYS[1]) end
return 0
"""
RETRY_JOB = """
local job = cjson.decode(redis.call('GET', KEYS[1]))
job.attempts = job.attempts + 1
job.worker = ARGV[1]
redis.call('SET', KEYS[1], cjson.encode(job))
return job.attempts
"""
JOB = (
    '{"id":"b4a577edbccf1d805744efa9","class":"SendReceipt","queue":"mail","attempts":0,'
    '"args":[48213,"order",{"locale":"en","total":129.5}],"created":1700000000.25,"retry":true}'
)
LIBRARY = f"#!lua name=lib\nredis.register_function('limit', function(KEYS, ARGV) {LIMITER} end)"


@dataclass(frozen=True)
class Workload:
    name: str
    work: list[str]
    requests: int
    keys: int = 100_000
    # This request is sent first for each of the keys, in place of key 0.
    each: tuple[Word, ...] = ()
    prepare: Callable[[Server], object] = lambda _: None
    at_least: float = 0.95


def each(command: str, *element: str, size: int = 1) -> tuple[Word, ...]:
    return (command, key(0), *(part.format(at) for at in range(size) for part in element))


def call(*words: Word) -> Callable[[Server], object]:
    return lambda server: server.client.call(*words)


def run(requests: int, *work: str) -> Callable[[Server], object]:
    return lambda server: benchmark(server, list(work), requests, PIPELINE)


def add_places(server: Server) -> None:
    """A town of 10,000 places, of which a search finds about thirty."""
    chance = random.Random(1)
    places = ((13.3 + chance.random() / 5, 52.45 + chance.random() / 10) for _ in range(10_000))
    server.client.pipe(
        encode("GEOADD", "places", str(east), str(north), f"place:{number}")
        for number, (east, north) in enumerate(places)
    )


def subscribe(server: Server) -> None:
    """Each subscriber reads until its server ends."""

    def drain(subscriber: Client) -> None:
        subscriber.socket.settimeout(None)
        with subscriber, suppress(ConnectionError):
            while subscriber.socket.recv(1 << 20):
                pass

    for _ in range(SUBSCRIBERS):
        subscriber = Client(server.port)
        subscriber.call("SUBSCRIBE", "news")
        threading.Thread(target=drain, args=(subscriber,), daemon=True).start()


STRING = each("SET", TEXT)
HASH = each("HSET", "field:{}", "value:{:010}", size=20)
LIST = each("RPUSH", "element:{:012}", size=100)
SET = each("SADD", "member:{:06}", size=200)
SCORES = each("ZADD", "{}.5", "member:{:06}", size=1000)
ADD_ENTRY = ["*", "kind", "click", "user", NUMBER]
LIMIT = ["1", ANY, "10", "60000"]
PLAYER = "member:000500"

# fmt: off
WORKLOADS = [
    Workload("SET with a TTL", ["SET", ANY, TEXT, "EX", "600"], 300_000),
    Workload("MGET of 10", ["MGET", *[ANY] * 10], 100_000, each=STRING),
    Workload("MSET of 10", ["MSET", *[ANY, TEXT] * 10], 60_000),
    Workload("GET of 16 kB", ["GET", ANY], 50_000, 2000, each("SET", "v" * 16_384), at_least=1),
    Workload("SET of 16 kB", ["SET", ANY, "v" * 16_384], 40_000, 2000),
    Workload("GET of 1 MB", ["GET", ANY], 1600, 50, each("SET", "v" * 2**20)),
    Workload("SET of 1 MB", ["-t", "SET", "-d", str(2**20)], 1600, 50),
    Workload("EXPIRE", ["EXPIRE", ANY, "600"], 300_000, each=STRING),
    Workload("SCAN of 100", ["SCAN", "0", "COUNT", "100"], 20_000, each=STRING),
    Workload("HGETALL of 20", ["HGETALL", ANY], 100_000, 10_000, HASH),
    Workload("HMGET of 3", ["HMGET", ANY, "field:3", "field:9", "field:17"], 200_000, 10_000, HASH),
    Workload("HINCRBY", ["HINCRBY", ANY, "visits", "1"], 200_000, 10_000, HASH),
    Workload("LRANGE of 100", ["LRANGE", ANY, "0", "99"], 40_000, 1000, LIST),
    Workload("LMOVE", ["LMOVE", ANY, ANY, "RIGHT", "LEFT"], 200_000, 100, LIST),
    Workload("SISMEMBER", ["SISMEMBER", ANY, "member:000150"], 300_000, 1000, SET),
    Workload("SMEMBERS of 200", ["SMEMBERS", ANY], 20_000, 1000, SET),
    Workload("SINTER of 200", ["SINTER", ANY, ANY], 10_000, 1000, SET),
    Workload("ZRANGE WITHSCORES of 100", ["ZRANGE", ANY, "0", "99", "WITHSCORES"], 16_000, 100,
             SCORES, at_least=1),
    Workload("ZRANGE BYSCORE", ["ZRANGE", ANY, "500", "510", "BYSCORE"], 100_000, 100, SCORES),
    Workload("ZINCRBY", ["ZINCRBY", ANY, "1", PLAYER], 200_000, 100, SCORES),
    Workload("ZREVRANK", ["ZREVRANK", ANY, PLAYER], 200_000, 100, SCORES),
    Workload("Capped XADD", ["XADD", ANY, "MAXLEN", "~", "1000", *ADD_ENTRY], 200_000, 10,
             at_least=1),
    Workload("XRANGE of 100", ["XRANGE", "log", "-", "+", "COUNT", "100"], 10_000,
             prepare=run(1000, "XADD", "log", *ADD_ENTRY)),
    Workload("PFADD", ["PFADD", "seen", NUMBER], 300_000),
    Workload("PFCOUNT of an unchanged key", ["PFCOUNT", "seen"], 300_000,
             prepare=run(100_000, "PFADD", "seen", NUMBER), at_least=1),
    Workload("SETBIT", ["SETBIT", ANY, "70001", "1"], 300_000, 1000),
    Workload("BITCOUNT of 16 kB", ["BITCOUNT", ANY], 100_000, 100, each("SET", "v" * 16_384)),
    Workload("GEOSEARCH", ["GEOSEARCH", "places", "FROMLONLAT", "13.4", "52.5", "BYRADIUS", "400",
                           "m", "ASC", "WITHDIST"], 10_000, prepare=add_places, at_least=1),
    Workload(f"PUBLISH to {SUBSCRIBERS}", ["PUBLISH", "news", TEXT], 100_000, prepare=subscribe),
    Workload("EVAL of a limiter", ["EVAL", LIMITER, *LIMIT], 80_000, 10_000, at_least=1),
    Workload("FCALL of a limiter", ["FCALL", "limit", *LIMIT], 80_000, 10_000,
             prepare=call("FUNCTION", "LOAD", LIBRARY), at_least=1),
    Workload("EVALSHA of a lock", ["EVALSHA", sha1(UNLOCK.encode()).hexdigest(), "1", ANY, NUMBER],
             80_000, prepare=call("SCRIPT", "LOAD", UNLOCK), at_least=1),
    Workload("EVAL with cjson", ["EVAL", RETRY_JOB, "1", ANY, "worker:7"], 32_000, 10_000,
             each("SET", JOB.replace("{", "{{").replace("}", "}}")), at_least=1),
]
# fmt: on


def speed(bench: Bench) -> list[Figure]:
    """`ONLY` in the environment keeps the workloads whose names contain it, for a trial."""
    only = os.environ.get("ONLY", "")
    figures = [_measure(bench, workload) for workload in WORKLOADS if only in workload.name]
    figures += [_transactions(bench)] if only in "MULTI" else []
    return [*figures, mean_figure("Geometric mean of everyday work", figures, at_least=1.4)]


def _measure(bench: Bench, workload: Workload) -> Figure:
    # redis-benchmark sends whole pipelines, so fewer clients keep a short turn exact.
    pipelines = max(1, round(workload.requests * bench.scale / TURNS / PIPELINE))
    share, clients = pipelines * PIPELINE, min(CLIENTS, pipelines)

    def prepare(group: Group) -> None:
        if workload.each:
            fill(group.first, workload.keys, encode(*workload.each))
        workload.prepare(group.first)

    def take_turn(group: Group) -> None:
        benchmark(group.first, workload.work, share, PIPELINE, workload.keys, clients)

    rates = rates_in_turns(bench, prepare, take_turn, share)
    figure = rate_figure(workload.name, rates, workload.at_least)
    return figure if workload.at_least >= 1 else figure.as_detail()


def _transactions(bench: Bench) -> Figure:
    """redis-benchmark repeats one command, so here each client sends four transactions at once."""
    chance, at_once, waves = random.Random(1), 4, max(1, round(40 * bench.scale))

    def transaction(name: bytes) -> bytes:
        commands: list[list[Word]] = [["MULTI"], ["INCR", name], ["EXPIRE", name, 600], ["EXEC"]]
        return b"".join(encode(*words) for words in commands)

    batches = [
        b"".join(transaction(key(chance.randrange(100_000))) for _ in range(at_once))
        for _ in range(waves * CLIENTS)
    ]

    def take_turn(group: Group) -> None:
        clients = [
            socket.create_connection(("127.0.0.1", group.first.port)) for _ in range(CLIENTS)
        ]
        for wave in range(waves):
            for client, batch in zip(clients, batches[wave::waves], strict=True):
                client.sendall(batch)
            for client in clients:
                _read_lines(client, 6 * at_once)
        for client in clients:
            client.close()

    rates = rates_in_turns(bench, lambda _: None, take_turn, len(batches) * at_once)
    return rate_figure("MULTI with INCR and EXPIRE", rates, at_least=0.95).as_detail()


def _read_lines(client: socket.socket, count: int) -> None:
    while count > 0:
        received = client.recv(1 << 16)
        if not received or b"-" in received:
            raise RuntimeError(f"a transaction failed: {received[-200:]!r}")
        count -= received.count(b"\n")
