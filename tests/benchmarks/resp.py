"""Just enough of a Redis client."""

import socket
import threading
from collections.abc import Iterable

Word = bytes | str | int
Reply = str | int | None | list["Reply"]

PATIENCE_S = 120


def encode(*words: Word) -> bytes:
    parts = (word if isinstance(word, bytes) else str(word).encode() for word in words)
    return b"*%d\r\n" % len(words) + b"".join(b"$%d\r\n%s\r\n" % (len(p), p) for p in parts)


class Client:
    """An error reply raises RuntimeError."""

    def __init__(self, port: int) -> None:
        self.socket = socket.create_connection(("127.0.0.1", port), timeout=PATIENCE_S)
        self.socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self.input = self.socket.makefile("rb")

    def call(self, *words: Word) -> Reply:
        self.socket.sendall(encode(*words))
        return self.read()

    def info(self, section: str) -> dict[str, str]:
        lines = str(self.call("INFO", section)).splitlines()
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

    def read(self) -> Reply:
        line = self.input.readline().decode().rstrip()
        match line[:1], line[1:]:
            case "+", text:
                return text
            case ":", number:
                return int(number)
            case "$" | "*", "-1":
                return None
            case "$", length:
                return self.input.read(int(length) + 2)[:-2].decode()
            case "*", length:
                return [self.read() for _ in range(int(length))]
        raise RuntimeError(line or "the server closed the connection")

    def _send_all(self, requests: Iterable[bytes]) -> None:
        for request in requests:
            self.socket.sendall(request)
        self.socket.sendall(encode("PING"))
