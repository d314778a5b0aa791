"""Reads all that a server holds, in a form that compares equal between Redis and Causeway."""

from typing import Any

from resp import Client

DATABASES = (0, 1, 2)


def contents(port: int, with_field_deadlines: bool = True) -> dict[object, object]:
    found: dict[object, object] = {}
    with Client(port) as client:
        libraries = client.call("FUNCTION", "LIST", "WITHCODE")
        found["libraries"] = sorted(pairs(library)["library_code"] for library in libraries)
        for database in DATABASES:
            client.call("SELECT", database)
            for key in client.call("KEYS", "*"):
                kind = client.call("TYPE", key)
                value = READERS[kind](client, key)
                if kind == "hash" and with_field_deadlines:
                    fields = sorted(value)
                    value = value, client.call("HPEXPIRETIME", key, "FIELDS", len(fields), *fields)
                found[database, key] = kind, value, client.call("PEXPIRETIME", key)
    return found


def differences(expected: dict[object, object], found: dict[object, object]) -> list[str]:
    names = (name for name in expected | found if expected.get(name) != found.get(name))
    return [
        f"{name}\n  {expected.get(name)!r:.2000}\n  {found.get(name)!r:.2000}" for name in names
    ]


def pairs(words: list[Any]) -> dict[Any, Any]:
    return dict(zip(words[::2], words[1::2], strict=True))


def read_string(client: Client, key: str) -> str:
    text: str = client.call("GET", key)
    # Each server caches a HyperLogLog's count by itself.
    return text[:8] + text[16:] if text.startswith("HYLL") else text


def read_sorted_set(client: Client, key: str) -> object:
    scores = pairs(client.call("ZRANGE", key, 0, -1, "WITHSCORES"))
    return [(member, float(score)) for member, score in scores.items()]


def read_stream(client: Client, key: str) -> object:
    """Of entries that share an ID, Redis can hold only the first."""
    stream = pairs(client.call("XINFO", "STREAM", key))
    entries = first_of_each(client.call("XRANGE", key, "-", "+"))
    groups = {}
    for name in (pairs(group)["name"] for group in client.call("XINFO", "GROUPS", key)):
        pending = first_of_each(client.call("XPENDING", key, name, "-", "+", 1_000_000))
        consumers = {pairs(it)["name"] for it in client.call("XINFO", "CONSUMERS", key, name)}
        groups[name] = [(id, owner, count) for id, owner, _, count in pending], sorted(consumers)
    return entries, stream["last-generated-id"], stream["entries-added"], groups


def first_of_each(rows: list[Any]) -> list[Any]:
    return [row for at, row in enumerate(rows) if at == 0 or rows[at - 1][0] != row[0]]


READERS: dict[str, Any] = {
    "string": read_string,
    "hash": lambda client, key: pairs(client.call("HGETALL", key)),
    "set": lambda client, key: sorted(client.call("SMEMBERS", key)),
    "list": lambda client, key: client.call("LRANGE", key, 0, -1),
    "zset": read_sorted_set,
    "stream": read_stream,
}
