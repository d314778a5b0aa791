"""A new network namespace starts with its loopback down."""

import fcntl
import socket
import struct

SET_INTERFACE_FLAGS, IS_UP = 0x8914, 1


def bring_up() -> None:
    with socket.socket() as handle:
        fcntl.ioctl(handle, SET_INTERFACE_FLAGS, struct.pack("16sH22x", b"lo", IS_UP))
