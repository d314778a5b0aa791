"""Reads the arguments in a reply of COMMAND DOCS, and makes requests from them."""

from collections.abc import Iterator
from dataclasses import dataclass
from random import Random
from typing import Any, Self

# The prefix of a word says which rights the tests' users have to a key or channel of that name.
PREFIXES = ["r", "w", "rw", "none"]


def as_map(flat: list[Any]) -> dict[str, Any]:
    return dict(zip(flat[::2], flat[1::2], strict=True))


@dataclass
class Argument:
    name: str
    type: str
    token: str | None
    flags: list[str]
    spec_index: int | None
    parts: list[Self]

    @classmethod
    def parse(cls, reply: list[Any]) -> Self:
        fields = as_map(reply)
        token = fields.get("token")
        return cls(
            fields["name"],
            fields["type"],
            "" if token == '""' else token,
            fields.get("flags", []),
            fields.get("key_spec_index"),
            [cls.parse(part) for part in fields.get("arguments", [])],
        )

    @property
    def first_token(self) -> str | None:
        return self.parts[0].token if self.type == "block" and self.token is None else self.token

    def shape(self, without: set[str]) -> str:
        """Returns the syntax without the names of values, and without the options `without`."""
        parts = [part.shape(without) for part in self.parts if part.first_token not in without]
        body = {
            "oneof": f"({' | '.join(parts)})",
            "block": " ".join(parts),
            "pure-token": "",
            "key": f"key{self.spec_index}",
        }.get(self.type, "value")
        token = "" if self.token is None else self.token or '""'
        if "multiple" not in self.flags:
            text = f"{token} {body}"
        elif "multiple_token" in self.flags:
            text = f"({token} {body})..."
        else:
            text = f"{token} ({body})..."
        return f"[{text.strip()}]" if "optional" in self.flags else text.strip()

    def words(self, random: Random, count: int) -> Iterator[str]:
        """Whatever repeats is given `count` times, which is also the value of every integer."""
        if "optional" in self.flags and random.random() < 0.5:
            return
        for turn in range(count if "multiple" in self.flags else 1):
            if self.token is not None and (turn == 0 or "multiple_token" in self.flags):
                yield self.token
            if self.type == "oneof":
                yield from random.choice(self.parts).words(random, count)
            elif self.type == "block":
                yield from (word for part in self.parts for word in part.words(random, count))
            elif self.type == "integer":
                yield str(count)
            elif self.type != "pure-token":
                star = "*" if self.type == "pattern" else ""
                yield f"{random.choice(PREFIXES)}:{random.randrange(1000)}{star}"


def read_docs(reply: list[Any]) -> dict[str, list[Argument]]:
    """Returns the arguments of each command and subcommand."""
    commands = {}
    for name, flat in as_map(reply).items():
        fields = as_map(flat)
        commands[name] = [Argument.parse(argument) for argument in fields.get("arguments", [])]
        commands |= read_docs(fields.get("subcommands", []))
    return commands


def requests(name: str, arguments: list[Argument], tries: int) -> list[tuple[str, ...]]:
    """Returns different requests that follow the syntax. They are the same in every run."""
    random, made = Random(name), []
    for _ in range(tries if arguments else 1):
        count = random.randint(1, 3)
        words = [word for argument in arguments for word in argument.words(random, count)]
        made.append((*name.split("|"), *words))
    return list(dict.fromkeys(made))
