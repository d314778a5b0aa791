"""A minimal RESP2 client."""

import socket
from typing import Any, Self

Command = tuple[str | int, ...]


class Refused(Exception):
    """An error reply: the command did not run."""


class Connection:
    def __init__(self, host: str, timeout_s: float) -> None:
        self.socket = socket.create_connection((host, 6379), timeout=timeout_s)
        self.socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self.input = self.socket.makefile("rb")

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.input.close()
        self.socket.close()

    def call(self, *commands: Command) -> Any:
        """Sends the commands together and returns the last reply."""
        self.socket.sendall(b"".join(map(encode, commands)))
        last = [self.read() for _ in commands][-1]
        if isinstance(last, Refused):
            raise last
        return last

    def read(self) -> Any:
        line = self.input.readline().decode()
        if not line.endswith("\r\n"):
            raise ConnectionError("connection closed")
        match line[0], line[1:-2]:
            case "+", text:
                return text
            case "-", text:
                return Refused(text)
            case ":", text:
                return int(text)
            case _, "-1":
                return None
            case "$", length:
                body = self.input.read(int(length) + 2)
                if len(body) < int(length) + 2:
                    raise ConnectionError("connection closed")
                return body[:-2].decode()
            case _, count:
                return [self.read() for _ in range(int(count))]


def encode(command: Command) -> bytes:
    words = [str(word).encode() for word in command]
    return b"*%d\r\n" % len(words) + b"".join(b"$%d\r\n%s\r\n" % (len(w), w) for w in words)
