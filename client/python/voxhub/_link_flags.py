"""These are the flags by which the package's commands reach a server and a map."""

import argparse
import os
from pathlib import Path

from .access import Tls
from .connection import Connection, connect


def add_link_flags(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--server", default="127.0.0.1:7447", help="HOST:PORT (default: %(default)s)")
    for name, text in (
        ("ca", "trust this authority"),
        ("cert", "show this certificate"),
        ("key", "this is its key"),
    ):
        variable = f"VOXHUB_{name.upper()}"
        add(f"--{name}", default=os.environ.get(variable), help=f"use TLS: {text} ({variable})")
    add("--tls", action="store_true", help="use TLS, and trust the usual authorities")
    add("--token-file", type=Path, help="holds the token, in place of VOXHUB_TOKEN")
    add("--insecure", action="store_true", help="send the token beyond loopback without TLS")
    add("--map", required=True, help="the map to create or extend")
    add("--name", help="of the robot")
    add("--voxel", type=float, help="the voxel size of a new map in metres (default: 0.02)")


def connect_by_flags(a: argparse.Namespace, *, wait_for_server: bool) -> Connection:
    tls = Tls(a.ca, a.cert, a.key) if a.tls or a.ca or a.cert or a.key else None
    token = (
        a.token_file.read_text("utf-8-sig").strip() if a.token_file else os.getenv("VOXHUB_TOKEN")
    )
    return connect(
        a.server, tls=tls, token=token, insecure=a.insecure, wait_for_server=wait_for_server
    )
