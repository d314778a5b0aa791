"""Expands the templates into commands, and spoils some of them."""

import random
import re
from collections.abc import Iterator, Sequence
from pathlib import Path

KINDS = ["string", "counter", "sketch", "hash", "set", "list", "zset", "words", "geo", "stream"]
KINDS += ["filter", "counts"]
KEYS = {kind: [f"{kind}:{n}" for n in (1, 2, 3)] for kind in KINDS}

# Commands that draw from these pools would be undefined on other keys, and theirs on these.
PRIVATE_KINDS = ("sketch", "words", "geo", "filter", "counts")
SHARED_KEYS = [key for kind in KINDS if kind not in PRIVATE_KINDS for key in KEYS[kind]]

SCRIPTS = [
    "return {KEYS[1], ARGV[1], #ARGV[2] / 3, true, false, 'x', nil, 'hidden'}",
    "return redis.pcall('incrbyfloat', KEYS[1], #ARGV[2] / 8)",
    "redis.call('del', KEYS[1]) return redis.call('rpush', KEYS[1], unpack(ARGV))",
    "return redis.call('type', KEYS[1])",
    "return {cjson.encode(ARGV), cjson.encode(ARGV[2] / 7), cjson.decode(cjson.encode(ARGV))}",
    "return tostring(select(2, pcall(function() return cjson.decode(ARGV[1]) end)))",
    "return {cmsgpack.pack(ARGV, ARGV[2] / 4), cmsgpack.unpack(cmsgpack.pack(ARGV))}",
    "local s = struct.pack('>hs!4<dI3', #ARGV[1], KEYS[1], ARGV[2], 7)"
    " return {s, struct.unpack('>hs', s)}",
    "local n = ARGV[2] % 2^40"
    " return {bit.tohex(n), bit.bxor(n, 85), bit.arshift(n, 3), bit.rol(n, 9)}",
    "math.randomseed(#ARGV[1]) return {math.random(1000), math.random(-5, 5)}",
    "return {map = {[ARGV[1]] = {set = {[KEYS[1]] = true}}}}",
]

POOLS = {
    "key": SHARED_KEYS,
    "member": ["a", "b", "c", "d", "ab", "", "1", "2", "3", "-7", "2.5", "\xff\r\n"],
    "text": [
        "",
        "a",
        "hello",
        "ohmytext",
        "mynewtext",
        "12",
        "-3",
        "1.5",
        "\xff\xfe\x00",
        "x" * 70,
    ],
    "integer": [
        "0",
        "1",
        "-1",
        "7",
        "-200",
        "65536",
        "9223372036854775807",
        "-9223372036854775808",
    ],
    "operand": [
        "0",
        "1",
        "-1",
        "7",
        "-200",
        "65536",
        "9223372036854775807",
        "-4611686018427387904",
    ],
    "float": ["0.1", "-2.5", "3", "1e3", "1e-7", "123456.789", "0x10", "inf", "-0"],
    "score": ["0", "1", "2", "-3", "1.5", "0.1", "1e20", "inf", "-inf"],
    "bound": ["-inf", "+inf", "0", "1", "(1", "2.5", "(-3", "(inf"],
    "word_bound": ["-", "+", "[a", "(a", "[c", "(d", "["],
    "index": ["0", "1", "2", "5", "-1", "-2", "-4", "100", "-100"],
    "small": ["0", "1", "2", "3", "9"],
    "offset": ["0", "1", "7", "8", "13", "100"],
    "place": ["0", "3", "17", "#0", "#2"],
    "width": ["u1", "i1", "u4", "i5", "u8", "i16", "u63", "i64"],
    "bit": ["0", "1"],
    "seconds": ["100000", "200000"],
    "millis": ["300000000", "400000000"],
    "at": ["4000000000", "4100000000", "4200000000"],
    "at_millis": ["4000000000000", "4100000000123"],
    "pattern": ["*", "a*", "?", "[a-c]*", "*:[^1]", "s*t*", "\\a"],
    "lookup": ["#", "counter:*", "hash:*->a", "nothing"],
    "database": ["0", "1", "16"],
    "unit": ["m", "km", "mi", "ft"],
    "distance": ["0", "50", "300", "200000"],
    "group": ["g", "h"],
    "consumer": ["p", "q"],
    "rate": ["0.5", "0.1", "0.02", "0.001"],
    "capacity": ["1", "2", "3", "10"],
    "script": SCRIPTS,
}

JUNK = [
    "",
    "x",
    "-1",
    "0",
    "2",
    "1.5",
    "nan",
    " 1",
    "1 ",
    "01",
    "(",
    "18446744073709551616",
    "NX",
    "COUNT",
]

WRONG_KEY_CHANCE = 0.05
SPOIL_CHANCE = 0.12


class Generator:
    def __init__(self, seed: int, files: Sequence[str] = ("templates.txt",)) -> None:
        """The templates of a file that is named several times are drawn that much more often."""
        self.random = random.Random(seed)
        lines = "".join(Path(__file__).with_name(file).read_text() for file in files).splitlines()
        self.templates = [
            re.findall(r"[][(){}|]|[^][(){}| ]+", line) for line in lines if line[:1] not in "#"
        ]
        self.stream_time = 0

    def command(self) -> tuple[list[str], bool]:
        """The words of a command, and whether they were spoiled."""
        words = self.expand(self.random.choice(self.templates))
        spoiled = self.random.random() < SPOIL_CHANCE
        if spoiled:
            at = self.random.randint(1, len(words))
            junk = [self.random.choice(JUNK)]
            removed, added = self.random.choice([(1, []), (1, junk), (1, junk), (0, junk)])
            words[at : at + removed] = added
        return words, spoiled

    def expand(self, tokens: list[str]) -> list[str]:
        words: list[str] = []
        stream = iter(tokens)
        for token in stream:
            if token in "[({":
                choices = read_group(stream)
                times = {"[": self.random.randint(0, 1), "(": 1, "{": self.random.randint(1, 3)}
                for _ in range(times[token]):
                    words += self.expand(self.random.choice(choices))
            else:
                words.append(self.draw(token[1:]) if token.startswith("$") else token)
        return words

    def draw(self, pool: str) -> str:
        if pool in KEYS:
            wrong = pool not in PRIVATE_KINDS and self.random.random() < WRONG_KEY_CHANCE
            return self.random.choice(SHARED_KEYS if wrong else KEYS[pool])
        match pool:
            case "unique":
                return str(self.random.getrandbits(40))
            case "longitude" | "latitude":
                return f"{self.random.uniform(12, 16):.6f}"
            case "new_id":
                self.stream_time += self.random.randint(0, 1)
                return f"{self.stream_time}-{self.random.randint(0, 1)}"
            case "id":
                age = self.random.randint(0, 8)
                return f"{max(self.stream_time - age, 0)}-{self.random.randint(0, 1)}"
            case "id_bound":
                return self.random.choice(["-", "+", self.draw("id"), "(" + self.draw("id")])
        return self.random.choice(POOLS[pool])


def read_group(tokens: Iterator[str]) -> list[list[str]]:
    """Consumes a group up to its closing bracket, and returns its alternatives."""
    choices: list[list[str]] = [[]]
    depth = 0
    for token in tokens:
        depth += (token in "[({") - (token in "])}")
        if depth < 0:
            break
        if token == "|" and depth == 0:
            choices.append([])
        else:
            choices[-1].append(token)
    return choices
