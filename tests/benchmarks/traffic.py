"""What members send each other: as a group grows, and with compression.

On its own:
    PYTHONPATH=tests/support python3 tests/benchmarks/traffic.py BINARY [MEMBERS...]
"""

import json
import random
import sys
import time
import uuid
from collections.abc import Iterator, Sequence
from pathlib import Path

import report
from figure import Figure
from resp import encode
from servers import Bench, Causeway

SIZES = (3, 20, 64)
MOST_BYTES = {20: 1000}
WRITES_PER_S = 25
MEASURED_S = 10
# MESH SYNC makes peers acknowledge every message for a second, and a log is synced once a second.
QUIET_S = 2

PACED_DOCUMENTS = 200
PIPELINED_DOCUMENTS = 20_000
WORDS = (
    "amber basket cable drill easel filter glove hammer ink jacket kettle lamp mirror notebook "
    "oven pillow quilt router saddle teapot umbrella valve wallet yarn"
)


def by_group_size(bench: Bench, sizes: Sequence[int] = SIZES) -> list[Figure]:
    """The members keep logs and take turns to write, so every entry of a report's vectors moves."""
    figures = []
    for size in sizes:
        with bench.causeway(size, logged=True) as group:
            _write_paced(group, _small_writes(size))
            count = max(size, round(WRITES_PER_S * MEASURED_S * bench.scale))
            group.sync()
            time.sleep(QUIET_S)
            before = group.sent_bytes()
            _write_paced(group, _small_writes(count))
            per_write = (group.sent_bytes() - before) / count / (size - 1)
            group.settle()
        work = f"Per SET and peer, {WRITES_PER_S} a second, {size} members"
        figures.append(Figure(work, "B", per_write, at_most=MOST_BYTES.get(size)))
    return figures


def compressed(bench: Bench) -> list[Figure]:
    """Three members without logs store the same orders, with compression off and on."""
    figures = []
    for setting in ("no", "yes"):
        with bench.causeway(3, flags=["--mesh-compression", setting]) as group:
            before = group.sent_bytes()
            _write_paced(group, _orders(PACED_DOCUMENTS))
            paced = (group.sent_bytes() - before) / PACED_DOCUMENTS / 2
            count = bench.scaled(PIPELINED_DOCUMENTS)
            requests = list(_orders(count))
            before, cpu_s = group.sent_bytes(), group.cpu_seconds()
            group.first.client.pipe(requests)
            group.settle()
            pipelined = (group.sent_bytes() - before) / count / 2
            cpu_us = (group.cpu_seconds() - cpu_s) / count * 1e6
        work = f"JSON order, mesh-compression {setting}"
        figures += [
            Figure(f"Per {work}, and peer, {WRITES_PER_S} a second", "B", paced),
            Figure(f"Per {work}, and peer, pipelined", "B", pipelined),
            Figure(f"Group's CPU per {work}, pipelined", "µs", cpu_us),
        ]
    return figures


def _write_paced(group: Causeway, requests: Iterator[bytes]) -> None:
    started = time.monotonic()
    for number, request in enumerate(requests):
        client = group.servers[number % len(group.servers)].client
        client.socket.sendall(request)
        client.read()
        time.sleep(max(0, started + (number + 1) / WRITES_PER_S - time.monotonic()))


def _small_writes(count: int) -> Iterator[bytes]:
    return (encode("SET", f"key:{number:012}", "value") for number in range(count))


def _orders(count: int) -> Iterator[bytes]:
    """Field names repeat. Identifiers and numbers are random, and so cannot be compressed."""
    draw, words = random.Random(1), WORDS.split()
    for number in range(count):
        items = [
            {
                "sku": f"SKU-{draw.randrange(10**6):06}",
                "title": " ".join(draw.sample(words, 3)),
                "quantity": draw.randint(1, 5),
                "price_cents": draw.randrange(100, 50_000),
            }
            for _ in range(draw.randint(1, 6))
        ]
        order = {
            "id": str(uuid.UUID(int=draw.getrandbits(128))),
            "created_at": 1_700_000_000 + draw.randrange(10**7),
            "status": draw.choice(["placed", "paid", "shipped", "delivered"]),
            "customer": {
                "id": draw.randrange(10**7),
                "email": f"{draw.choice(words)}{draw.randrange(10**4)}@example.com",
            },
            "items": items,
        }
        yield encode("SET", f"order:{number}", json.dumps(order, separators=(",", ":")))


def main(binary: str, *sizes: str) -> int:
    bench = Bench(Path(binary), 1, 1)
    figures = by_group_size(bench, [*map(int, sizes)]) if sizes else compressed(bench)
    print(report.table(figures))
    return 1 if any(figure.is_met is False for figure in figures) else 0


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
