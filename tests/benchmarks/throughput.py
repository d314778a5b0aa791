"""Operations per second of server CPU."""

from collections.abc import Callable
from contextlib import ExitStack
from statistics import geometric_mean

from figure import Figure
from load import KEYS, VALUE, benchmark, benchmark_together, fill
from servers import Bench, Comparison, Group, comparison, medians

# A shared machine's speed drifts within seconds, so all servers get a run's work in turns.
TURNS = 10


def pipeline_1(bench: Bench) -> list[Figure]:
    return [_lone(bench, test, 1, 300_000, at_least=1.15) for test in ("SET", "GET")]


def pipeline_16(bench: Bench) -> list[Figure]:
    tests = ("SET", "GET", "INCR", "HSET", "SADD", "ZADD", "LPUSH")
    figures = [_lone(bench, test, 16, 1_000_000, at_least=1.2) for test in tests]
    return [*figures, mean_figure("Geometric mean, pipeline 16", figures, at_least=1.8)]


def queues(bench: Bench) -> list[Figure]:
    return [_lone(bench, test, 16, 400_000) for test in ("RPUSH", "LPOP", "RPOP", "XADD")]


def pipeline_64(bench: Bench) -> list[Figure]:
    return [_lone(bench, test, 64, 2_560_000, at_least=3.0) for test in ("SET", "GET")]


def with_log(bench: Bench) -> list[Figure]:
    rates = _rates(bench, ["-t", "SET"], 16, 1_000_000, logged=True)
    return [rate_figure("SET, log on, pipeline 16", rates, at_least=1.3)]


def in_a_group(bench: Bench) -> list[Figure]:
    """Redis has one primary, which takes all the writes in each case."""

    def rates(work: list[str], masters: int, requests: int = 400_000) -> Comparison:
        return _rates(bench, work, 16, requests, size=3, masters=masters)

    return [
        rate_figure("Three servers, SET on one", rates(["-t", "SET"], 1, 1_000_000), at_least=2.0),
        rate_figure("Three servers, SET on all", rates(["-t", "SET"], 3)),
        rate_figure("Three servers, one counter on all", rates(["INCR", "hot"], 3), 1.3),
        *(
            rate_figure(f"Three servers, {test} on one", rates(["-t", test], 1), target)
            for test, target in (("INCR", 1.3), ("HSET", 1.3), ("LPUSH", None))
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
    return rate_figure(f"{test}, pipeline {pipeline}", rates, at_least)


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
) -> Comparison:
    share = bench.scaled(requests // TURNS)

    def take_turn(group: Group) -> None:
        benchmark_together([(master, work) for master in group.masters[:masters]], share, pipeline)

    return rates_in_turns(bench, prepare, take_turn, share, size, logged)


def rates_in_turns(
    bench: Bench,
    prepare: Callable[[Group], None],
    take_turn: Callable[[Group], None],
    share: int,
    size: int = 1,
    logged: bool = False,
) -> Comparison:
    """A turn makes `share` requests. What a server does during another's turn counts too."""

    def run() -> list[float]:
        with ExitStack() as stack:
            groups = [stack.enter_context(start) for start in bench.contenders(size, logged)]
            for group in groups:
                prepare(group)
            before = [group.cpu_seconds() for group in groups]
            for group in groups * TURNS:
                take_turn(group)
            for group in groups:
                group.settle()
            spent = [group.cpu_seconds() - was for group, was in zip(groups, before, strict=True)]
        return [share * TURNS / seconds / 1000 for seconds in spent]

    return comparison(medians([run() for _ in range(bench.rounds)]))


def rate_figure(work: str, rates: Comparison, at_least: float | None = None) -> Figure:
    return Figure(work, "k/CPU-s", rates[0], at_least=at_least, more_is_better=True).beside(
        rates[1]
    )


def mean_figure(work: str, figures: list[Figure], at_least: float) -> Figure:
    """Each row counts with its own best peer."""
    ours = geometric_mean(figure.causeway for figure in figures)
    return rate_figure(
        work, (ours, {"": geometric_mean(it.redis or 0 for it in figures)}), at_least
    )
