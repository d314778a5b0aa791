"""Operations per second of server CPU."""

from collections.abc import Callable
from dataclasses import replace
from statistics import geometric_mean

from figure import Figure
from load import KEYS, VALUE, benchmark, benchmark_together, fill
from servers import Bench, Group, medians

# A shared machine's speed drifts within seconds, so both servers get a run's work in turns.
TURNS = 10


def pipeline_1(bench: Bench) -> list[Figure]:
    return [_lone(bench, test, 1, 300_000, at_least=1.0) for test in ("SET", "GET")]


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
    return [_lone(bench, test, 16, 400_000) for test in ("RPUSH", "LPOP", "RPOP", "XADD")]


def pipeline_64(bench: Bench) -> list[Figure]:
    return [_lone(bench, test, 64, 2_560_000, at_least=2.0) for test in ("SET", "GET")]


def with_log(bench: Bench) -> list[Figure]:
    rates = _rates(bench, ["-t", "SET"], 16, 1_000_000, logged=True)
    return [_figure("SET, log on, pipeline 16", rates, at_least=1.3)]


def in_a_group(bench: Bench) -> list[Figure]:
    """Redis has one primary, which takes all the writes in each case."""

    def rates(work: list[str], masters: int, requests: int = 400_000) -> tuple[float, float]:
        return _rates(bench, work, 16, requests, size=3, masters=masters)

    return [
        _figure("Three servers, SET on one", rates(["-t", "SET"], 1, 1_000_000), at_least=1.3),
        _figure("Three servers, SET on all", rates(["-t", "SET"], 3)),
        _figure("Three servers, one counter on all", rates(["INCR", "hot"], 3)),
        *(
            _figure(f"Three servers, {test} on one", rates(["-t", test], 1))
            for test in ("INCR", "HSET", "LPUSH")
        ),
    ]


def _lone(
    bench: Bench, test: str, pipeline: int, requests: int, at_least: float | None = None
) -> Figure:
    def prepare(group: Group) -> None:
        if test == "GET":
            fill(group.first, bench.scaled(KEYS))
        elif test.endswith("POP"):
            benchmark(group.first, ["-t", "LPUSH"], bench.scaled(requests), 64)

    # This redis-benchmark has no test of its own for streams.
    work = ["XADD", "stream", "*", "field", VALUE.decode()] if test == "XADD" else ["-t", test]
    rates = _rates(bench, work, pipeline, requests, prepare=prepare)
    return _figure(f"{test}, pipeline {pipeline}", rates, at_least)


def _rates(
    bench: Bench,
    work: list[str],
    pipeline: int,
    requests: int,
    *,
    size: int = 1,
    masters: int = 1,
    logged: bool = False,
    prepare: Callable[[Group], None] = lambda _: None,
) -> tuple[float, float]:
    """Causeway's and Redis's. What a server does during the other's turn counts too."""
    share = bench.scaled(requests // TURNS)

    def run() -> list[float]:
        with bench.causeway(size, logged) as causeway, bench.redis(size, logged) as redis:
            groups: list[Group] = [causeway, redis]
            for group in groups:
                prepare(group)
            before = [group.cpu_seconds() for group in groups]
            for group in groups * TURNS:
                loads = [(master, work) for master in group.masters[:masters]]
                benchmark_together(loads, share, pipeline)
            for group in groups:
                group.settle()
            spent = [group.cpu_seconds() - was for group, was in zip(groups, before, strict=True)]
        return [share * TURNS / seconds / 1000 for seconds in spent]

    ours, theirs = medians([run() for _ in range(bench.rounds)])
    return ours, theirs


def _figure(work: str, rates: tuple[float, float], at_least: float | None = None) -> Figure:
    return Figure(work, "k/CPU-s", *rates, at_least=at_least, more_is_better=True)
