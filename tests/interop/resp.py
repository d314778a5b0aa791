"""A small RESP client that keeps every reply's type, so that replies can be compared exactly."""

import socket
from typing import Any, NamedTuple, Self


class Reply(NamedTuple):
    """`marker` is RESP's type byte. Aggregates hold a tuple of replies; a map's is flat."""

    marker: str
    value: Any

    def __repr__(self) -> str:
        return f"{self.marker}{self.value!r}"


class Client:
    def __init__(self, port: int) -> None:
        self.socket = socket.create_connection(("127.0.0.1", port), timeout=60)
        self.socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self.input = self.socket.makefile("rb")

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.input.close()
        self.socket.close()

    def call(self, *words: str) -> Reply:
        """Each character of a word or a reply stands for one byte."""
        request = f"*{len(words)}\r\n" + "".join(f"${len(word)}\r\n{word}\r\n" for word in words)
        self.socket.sendall(request.encode("latin-1"))
        return self.read()

    def read(self) -> Reply:
        line = self.input.readline().decode("latin-1")
        if not line:
            raise ConnectionError("the server closed the connection")
        marker, text = line[0], line[1:-2]
        if marker == "_" or (marker in "$*" and text == "-1"):
            return Reply(marker, None)
        if marker in "$=":
            return Reply(marker, self.input.read(int(text) + 2)[:-2].decode("latin-1"))
        if marker in "*~>%":
            count = int(text) * (2 if marker == "%" else 1)
            return Reply(marker, tuple(self.read() for _ in range(count)))
        return Reply(marker, int(text) if marker == ":" else text)
