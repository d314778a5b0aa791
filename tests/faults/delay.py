"""delay.py MOST_MS ADDRESS...: delays and reorders this namespace's packets to the addresses.

It stands in for netem, which some kernels lack. The packets are routed into a tun device, and sent
on through eth0 when their time comes. When standard input closes it prints how many there were and
ends, and the device and its routes go with it.
"""

import fcntl
import heapq
import os
import random
import select
import socket
import struct
import subprocess
import sys
import time

DEVICE = "delay0"
TUNSETIFF = 0x400454CA
IFF_TUN = 0x0001
IFF_NO_PI = 0x1000


def main(most_ms: int, addresses: list[str]) -> None:
    tunnel = divert(addresses)
    wire = socket.socket(socket.AF_INET, socket.SOCK_RAW, socket.IPPROTO_RAW)
    wire.setsockopt(socket.SOL_SOCKET, socket.SO_BINDTODEVICE, b"eth0")
    held: list[tuple[float, bytes, str]] = []
    delayed = 0
    while True:
        pause_s = max(0.0, held[0][0] - time.monotonic()) if held else None
        readable, _, _ = select.select([tunnel, sys.stdin.fileno()], [], [], pause_s)
        if sys.stdin.fileno() in readable:
            print(delayed)
            return
        if tunnel in readable:
            packet = os.read(tunnel, 65536)
            destination = socket.inet_ntoa(packet[16:20])
            if destination in addresses:
                due = time.monotonic() + random.uniform(most_ms / 2, most_ms) / 1000
                heapq.heappush(held, (due, packet, destination))
        while held and held[0][0] <= time.monotonic():
            _, packet, destination = heapq.heappop(held)
            wire.sendto(packet, (destination, 0))
            delayed += 1


def divert(addresses: list[str]) -> int:
    tunnel = os.open("/dev/net/tun", os.O_RDWR)
    fcntl.ioctl(tunnel, TUNSETIFF, struct.pack("16sH", DEVICE.encode(), IFF_TUN | IFF_NO_PI))
    # Answers still come in by eth0, which is no longer the way back to their sender.
    for device in ("all", "eth0"):
        with open(f"/proc/sys/net/ipv4/conf/{device}/rp_filter", "w") as reverse_path_filter:
            reverse_path_filter.write("0")
    steps = [f"link set {DEVICE} up", *(f"route add {a} dev {DEVICE}" for a in addresses)]
    subprocess.run(["ip", "-batch", "-"], input="\n".join(steps), text=True, check=True)
    return tunnel


if __name__ == "__main__":
    main(int(sys.argv[1]), sys.argv[2:])
