"""Joins a test's own network namespace to a second one, by a link that this process carries.

The kernel's TCP runs at both ends. The packets pass through TUN devices, since not every kernel
has netem.
"""

import contextlib
import fcntl
import os
import random
import select
import struct
import subprocess
import threading
import time
from collections import deque

import pytest

SERVER_HOST = "10.0.0.2"
_ROBOT_HOST = "10.0.0.1"
_TUNSETIFF = 0x400454CA
_TUN_WITHOUT_HEADERS = 0x1001
_MAX_QUEUE_S = 0.5


@contextlib.contextmanager
def _tun(name):
    try:
        device = os.open("/dev/net/tun", os.O_RDWR)
    except OSError as error:
        pytest.skip(f"cannot make a TUN device: {error}")
    try:
        fcntl.ioctl(device, _TUNSETIFF, struct.pack("16sH22x", name.encode(), _TUN_WITHOUT_HEADERS))
        yield device
    finally:
        os.close(device)


def _carry(source, sink, bits_per_s, delay_s, loss, lost, over):
    chance, packets, free_s = random.Random(1), deque(), 0
    while not over.is_set():
        wait_s = packets[0][0] - time.monotonic() if packets else 0.1
        if wait_s <= 0:
            os.write(sink, packets.popleft()[1])
        elif select.select([source], [], [], wait_s)[0]:
            packet, now_s = os.read(source, 2000), time.monotonic()
            if chance.random() < loss or free_s > now_s + _MAX_QUEUE_S:
                lost.append(len(packet))
            else:
                free_s = max(free_s, now_s) + 8 * len(packet) / bits_per_s
                packets.append((free_s + delay_s, packet))


@contextlib.contextmanager
def lossy_network(bits_per_s, delay_s, loss):
    """Yields the prefix of commands for the second namespace, and the sizes of lost packets."""
    assert os.environ.get("VOXHUB_ISOLATED")
    hold = ["unshare", "--net", "sh", "-c", "echo; exec cat"]
    with (
        _tun("near") as near,
        _tun("far") as far,
        subprocess.Popen(hold, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as holder,
    ):
        holder.stdout.readline()
        there = ["nsenter", "--target", str(holder.pid), "--net"]
        subprocess.run(["ip", "link", "set", "far", "netns", str(holder.pid)], check=True)
        for prefix, name, host in (([], "near", _ROBOT_HOST), (there, "far", SERVER_HOST)):
            subprocess.run([*prefix, "ip", "address", "add", f"{host}/30", "dev", name], check=True)
            subprocess.run([*prefix, "ip", "link", "set", name, "up"], check=True)
        lost, over = [], threading.Event()
        carriers = [
            threading.Thread(target=_carry, args=(*ends, bits_per_s, delay_s, loss, lost, over))
            for ends in ((near, far), (far, near))
        ]
        for carrier in carriers:
            carrier.start()
        try:
            yield there, lost
        finally:
            over.set()
            for carrier in carriers:
                carrier.join()
