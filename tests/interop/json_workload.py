"""Random JSON commands, among them wrong ones."""

import json
import random
from typing import Any

KEYS = ["one", "two", "three"]
FIELDS = ["a", "b", "c", "d e"]
SCALARS = [0, 1, 2, -7, 1.0, 2.5, 1e21, 2**63 - 1, True, False, None, "", "x", "ab\n", 'é"\\']
NUMBERS = ["1", "-2", "0", "3", "0.5", "2.0", "1e308"]
INDEXES = ["0", "1", "2", "-1", "-2", "9", "-9"]
TERMS = ["@", "@", "@.a", "@.b", "@[0]", "@.*", "$.a", "1", "2.5", '"x"', "'ab'", "true", "null"]
OPERATORS = ["==", "!=", "<", "<=", ">", ">="]
PATTERNS = ['"^a"', '"(?i)X|b"', '"["', "$.b"]
WRONG_WORDS = ["", "x", "NX", "FORMAT", "$.", "$[", "$.a[?(@>)]", "{", "[1,]", "1.", '"\\q"', "01"]

TEMPLATES = [
    "JSON.SET key root document",
    "JSON.SET key root document condition",
    *["JSON.SET key path value condition"] * 4,
    "JSON.SET key path value FORMAT input",
    "JSON.MSET key path value key path value",
    *["JSON.MERGE key path value", "JSON.MERGE key path document"],
    *["JSON.DEL key path", "JSON.FORGET key path", "JSON.CLEAR key path"],
    *[f"JSON.{name} key path number" for name in ("NUMINCRBY", "NUMMULTBY", "NUMPOWBY")],
    *["JSON.TOGGLE key path", "JSON.STRAPPEND key path string", "JSON.STRAPPEND key value"],
    *["JSON.ARRAPPEND key path value", "JSON.ARRAPPEND key path value value"],
    *["JSON.ARRINSERT key path index value", "JSON.ARRINSERT key path index value value"],
    *["JSON.ARRPOP key path", "JSON.ARRPOP key path index", "JSON.ARRPOP key FORMAT output path"],
    "JSON.ARRTRIM key path index index",
    *["JSON.ARRINDEX key path value", "JSON.ARRINDEX key path value index index"],
    *["JSON.GET key path"] * 6,
    *["JSON.GET key path path", "JSON.GET key FORMAT output path", "JSON.GET key NOESCAPE"],
    "JSON.GET key INDENT -> NEWLINE / SPACE _ path",
    "JSON.MGET key key path",
    *[f"JSON.{name} key path" for name in ("TYPE", "RESP", "STRLEN", "ARRLEN", "OBJLEN")],
    *["JSON.OBJKEYS key path", "JSON.DEBUG MEMORY key path", "JSON.DEBUG HELP"],
]


class JsonWorkload:
    def __init__(self, seed: int) -> None:
        self.random = random.Random(seed)

    def command(self) -> list[str]:
        """One in eight has a wrong word, lacks one, or has one too many."""
        words = [self.word(word) for word in self.random.choice(TEMPLATES).split()]
        words = [word for word in words if word is not None]
        at = self.random.randrange(1, len(words))
        match self.random.randrange(24):
            case 0:
                words[at] = self.random.choice(WRONG_WORDS)
            case 1:
                del words[at:]
            case 2:
                words.append(self.random.choice(WRONG_WORDS))
        return [word.encode().decode("latin-1") for word in words]

    def word(self, kind: str) -> Any:
        choice = self.random.choice
        match kind:
            case "key":
                return choice([*KEYS * 10, "absent", "text"])
            case "root":
                return choice(["$", "."])
            case "path":
                return self.path()
            case "document" | "value":
                depth = 3 if kind == "document" else choice([0, 0, 1, 2])
                return json.dumps(self.value(depth), ensure_ascii=choice([True, False]))
            case "string":
                return choice(['"x"', '""', '"\\u00e9\\t"'])
            case "number":
                return choice(NUMBERS)
            case "index":
                return choice(INDEXES)
            case "condition":
                return choice([None, None, "NX", "xx"])
            case "input":
                return choice(["JSON", "STRING", "json"])
            case "output":
                return choice(["EXPAND", "EXPAND1", "STRING", "STRINGS"])
        return kind

    def value(self, depth: int) -> Any:
        """A long string now and then makes its containers large enough to be stored another way."""
        if depth == 0:
            return "y" * 700 if self.random.randrange(25) == 0 else self.random.choice(SCALARS)
        values = [self.value(self.random.randrange(depth)) for _ in range(self.random.randrange(5))]
        fields = self.random.sample(FIELDS, len(values))
        return values if self.random.randrange(5) < 2 else dict(zip(fields, values, strict=True))

    def path(self) -> str:
        steps = "".join(self.step() for _ in range(self.random.choice([0, 1, 1, 1, 2, 2, 3])))
        return self.random.choice(
            ["$" + steps] * 3 + [steps or ".", steps.removeprefix(".") or "."]
        )

    def step(self) -> str:
        choice = self.random.choice
        field, index, other = choice(FIELDS[:3]), choice(INDEXES), choice(INDEXES)
        return choice(
            [
                *[f".{field}", f".{field}", ".*", "[*]", f"[{index}]", f"[{index}]"],
                *[f'["{choice(FIELDS)}"]', f"['{field}', \"d e\"]", f"[{index},{other}]"],
                *[f"[{index}:{other}]", choice([f"[{index}:]", f"[:{index}]", "[::2]"])],
                *[f"..{field}", choice(["..*", f"..[{index}]"]), f"[?({self.condition(2)})]"],
            ]
        )

    def condition(self, depth: int) -> str:
        choice = self.random.choice
        match self.random.randrange(5 + depth):
            case 0:
                return choice(TERMS)
            case 1:
                return f"{choice(TERMS)} =~ {choice(PATTERNS)}"
            case 2 | 3 | 4:
                return f"{choice(TERMS)}{choice(OPERATORS)}{choice(TERMS)}"
        parts = [choice(["{}", "({})"]).format(self.condition(depth - 1)) for _ in range(2)]
        return choice([" && ", "||"]).join(parts)
