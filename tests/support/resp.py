"""The RESP client of the benchmarks, the fault tests and the interoperability tests.

Each character of a word or of a reply stands for one byte.
"""

import socket
import threading
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple, Self

Word = bytes | str | int

PATIENCE_S = 120


class Refused(RuntimeError):
    """The server answered with an error."""


class Reply(NamedTuple):
    """A reply with its RESP type byte. An aggregate holds a tuple of replies; a map's is flat."""

    marker: str
    value: Any

    def __repr__(self) -> str:
        return f"{self.marker}{self.value!r}"


def encode(*words: Word) -> bytes:
    parts = (word if isinstance(word, bytes) else str(word).encode("latin-1") for word in words)
    return b"*%d\r\n" % len(words) + b"".join(b"$%d\r\n%s\r\n" % (len(p), p) for p in parts)


class Client:
    def __init__(self, port: int, host: str = "127.0.0.1", timeout_s: float = PATIENCE_S) -> None:
        self.socket = socket.create_connection((host, port), timeout=timeout_s)
        self.socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self.input = self.socket.makefile("rb")

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.input.close()
        self.socket.close()

    def call(self, *words: Word) -> Any:
        """Returns the reply as a string, an integer, None or a list. An error raises Refused."""
        self.socket.sendall(encode(*words))
        return self.read()

    def call_typed(self, *words: Word) -> Reply:
        """Returns the reply with its type, even an error, so that replies compare exactly."""
        self.socket.sendall(encode(*words))
        reply: Reply = self._parse(Reply)
        return reply

    def call_together(self, *commands: tuple[Word, ...]) -> Any:
        """Sends the commands in one write, and treats the last reply as `call` does."""
        self.socket.sendall(b"".join(encode(*command) for command in commands))
        for _ in commands[1:]:
            self._parse(_plain)
        return self.read()

    def read(self) -> Any:
        """Waits for one more reply, and treats it as `call` does."""
        reply = self._parse(_plain)
        if isinstance(reply, Refused):
            raise reply
        return reply

    def info(self, section: str) -> dict[str, str]:
        lines = self.call("INFO", section).splitlines()
        return dict(line.split(":", 1) for line in lines if ":" in line)

    def pipe(self, requests: Iterable[bytes]) -> None:
        """Sends requests whose replies are one line each, and waits for them all."""
        sender = threading.Thread(target=self._send_all, args=(requests,), daemon=True)
        sender.start()
        tail = b""
        while not tail.endswith(b"+PONG\r\n"):
            received = self.socket.recv(1 << 20)
            tail = tail[-8:] + received
            if not received or b"-" in received:
                raise RuntimeError(f"loading stopped: {received[-200:]!r}")
        sender.join()

    def _send_all(self, requests: Iterable[bytes]) -> None:
        for request in requests:
            self.socket.sendall(request)
        self.socket.sendall(encode("PING"))

    def _parse(self, build: Callable[[str, Any], Any]) -> Any:
        """Reads one reply, and has `build` make each item of it from its type byte and value."""
        line = self.input.readline().decode("latin-1")
        if not line.endswith("\r\n"):
            raise ConnectionError("the server closed the connection")
        marker, text = line[0], line[1:-2]
        if marker == "_" or (marker in "$*" and text == "-1"):
            return build(marker, None)
        if marker in "$=":
            body = self.input.read(int(text) + 2)
            if len(body) < int(text) + 2:
                raise ConnectionError("the server closed the connection")
            return build(marker, body[:-2].decode("latin-1"))
        if marker in "*~>%":
            count = int(text) * (2 if marker == "%" else 1)
            return build(marker, tuple([self._parse(build) for _ in range(count)]))
        return build(marker, int(text) if marker == ":" else text)


def _plain(marker: str, value: Any) -> Any:
    if marker == "-":
        return Refused(value)
    return list(value) if isinstance(value, tuple) else value
