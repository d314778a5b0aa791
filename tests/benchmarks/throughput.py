"""Operations per second of server CPU."""

from dataclasses import replace
from statistics import geometric_mean

from figure import Figure
from load import KEYS, VALUE, benchmark, benchmark_together, fill
from servers import Bench, Group


def pipeline_1(bench: Bench) -> list[Figure]:
    """The kernel does most of this work, so the servers differ by less than two runs do."""
    bench = replace(bench, rounds=3 * bench.rounds)
    return [_lone(bench, test, 1, 100_000, at_least=1.0) for test in ("SET", "GET")]


def pipeline_16(bench: Bench) -> list[Figure]:
    tests = ("SET", "GET", "INCR", "HSET", "SADD", "ZADD", "LPUSH")
    figures = [_lone(bench, test, 16, 1_000_000, at_least=1.0) for test in tests]
    mean = replace(
        figures[0],
        work="Geometric mean, pipeline 16",
        causeway=geometric_mean(figure.causeway for figure in figures),
        redis=geometric_mean(figure.redis or 0 for figure in figures),
        at_least=1.4,
    )
    return [*figures, mean]


def queues(bench: Bench) -> list[Figure]:
    return [_lone(bench, test, 16, 500_000) for test in ("RPUSH", "LPOP", "RPOP", "XADD")]


def pipeline_64(bench: Bench) -> list[Figure]:
    return [_lone(bench, test, 64, 2_000_000, at_least=2.0) for test in ("SET", "GET")]


def with_log(bench: Bench) -> list[Figure]:
    requests = bench.scaled(1_000_000)
    [rates] = bench.compare(lambda group: _rate(group, ["-t", "SET"], 16, requests), logged=True)
    return [_figure("SET, log on, pipeline 16", rates, at_least=1.3)]


def in_a_group(bench: Bench) -> list[Figure]:
    """Redis has one primary, which takes all the writes in each case."""

    def rates(work: list[str], masters: int, requests: int = 1_000_000) -> tuple[float, float]:
        requests = bench.scaled(requests)
        return bench.compare(lambda group: _rate(group, work, 16, requests, masters), size=3)[0]

    return [
        _figure("Three servers, SET on one", rates(["-t", "SET"], 1), at_least=1.3),
        _figure("Three servers, SET on all", rates(["-t", "SET"], 3)),
        _figure("Three servers, one counter on all", rates(["INCR", "hot"], 3)),
        *(
            _figure(f"Three servers, {test} on one", rates(["-t", test], 1, 300_000))
            for test in ("INCR", "HSET", "LPUSH")
        ),
    ]


def _lone(
    bench: Bench, test: str, pipeline: int, requests: int, at_least: float | None = None
) -> Figure:
    def measure(group: Group) -> list[float]:
        if test == "GET":
            fill(group.first, bench.scaled(KEYS))
        elif test.endswith("POP"):
            benchmark(group.first, ["-t", "LPUSH"], bench.scaled(requests), 64)
        # This redis-benchmark has no test of its own for streams.
        work = ["XADD", "stream", "*", "field", VALUE.decode()] if test == "XADD" else ["-t", test]
        return _rate(group, work, pipeline, bench.scaled(requests))

    return _figure(f"{test}, pipeline {pipeline}", bench.compare(measure)[0], at_least)


def _rate(
    group: Group, work: list[str], pipeline: int, requests: int, masters: int = 1
) -> list[float]:
    before = group.cpu_seconds()
    benchmark_together([(master, work) for master in group.masters[:masters]], requests, pipeline)
    group.settle()
    return [requests / (group.cpu_seconds() - before) / 1000]


def _figure(work: str, rates: tuple[float, float], at_least: float | None = None) -> Figure:
    return Figure(work, "k/CPU-s", *rates, at_least=at_least, more_is_better=True)
