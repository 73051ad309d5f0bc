"""Runs PostgreSQL, HAProxy and three servers on loopback, until Ctrl-C.

Usage: tools/cluster FOLDER [PORT]
The database and the logs are kept in FOLDER. PORT is HAProxy's, by default 7447.
"""

import contextlib
import os
import shutil
import signal
import socket
import subprocess
import sys
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]


class Postgres:
    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.url = self.run("start").strip()

    def run(self, verb: str) -> str:
        """See tools/postgres."""
        return subprocess.check_output([ROOT / "tools/postgres", verb, self.folder], text=True)

    def query(self, sql: str) -> list[list[str]]:
        printed = subprocess.check_output(["psql", "-XAt", "-c", sql, self.url], text=True)
        return [line.split("|") for line in printed.splitlines()]


class Server:
    """`voxhub serve`, which keeps its address when it is started again."""

    def __init__(self, url: str, log: Path, flags: Sequence[str] = ()) -> None:
        self._command = [str(ROOT / "build/voxhub"), "serve", "--store", url, *flags]
        self.log = log
        self.address = "127.0.0.1:0"
        self.start()

    def start(self) -> None:
        command = [*self._command, "--listen", self.address]
        with self.log.open("a") as log:
            # Ctrl-C must not reach it before its turn.
            self.process = subprocess.Popen(
                command, stdout=subprocess.PIPE, stderr=log, text=True, start_new_session=True
            )
        assert self.process.stdout
        if not (serving := self.process.stdout.readline()):
            raise ChildProcessError(f"a server did not start; see {self.log}")
        self.address = serving.split()[-1]

    def stop(self, how: signal.Signals = signal.SIGTERM) -> None:
        if self.process.poll() is not None:
            return
        self.process.send_signal(how)
        self.process.send_signal(signal.SIGCONT)
        self.process.communicate()


@dataclass
class Cluster:
    address: str  # HAProxy's.
    proxy_pid: int
    postgres: Postgres
    servers: list[Server]

    def holders(self) -> dict[str, Server]:
        """By map."""
        servers = {server.address: server for server in self.servers}
        rows = self.postgres.query(
            "SELECT encode(name, 'escape'), encode(address, 'escape') FROM voxhub.maps"
            " WHERE holder <> 0"
        )
        return {name: servers[address] for name, address in rows if address in servers}


@contextlib.contextmanager
def haproxy(listener: socket.socket, servers: Sequence[Server], log: Path) -> Iterator[int]:
    """Yields its process id."""
    addresses = {f"VOXHUB_SERVER_{i}": server.address for i, server in enumerate(servers, 1)}
    program = shutil.which("haproxy") or "/usr/sbin/haproxy"
    with log.open("a") as file:
        process = subprocess.Popen(
            [program, "-db", "-f", ROOT / "tools/setup/haproxy.cfg"],
            env={**os.environ, **addresses, "VOXHUB_LISTEN": f"fd@{listener.fileno()}"},
            pass_fds=[listener.fileno()],
            stderr=file,
        )
    try:
        with contextlib.suppress(subprocess.TimeoutExpired):
            process.wait(0.3)
            raise ChildProcessError(f"HAProxy did not start; see {log}")
        yield process.pid
    finally:
        process.terminate()
        process.wait()


@contextlib.contextmanager
def running(folder: Path, port: int = 0) -> Iterator[Cluster]:
    """Port 0 takes a free one."""
    with contextlib.ExitStack() as stack:
        listener = stack.enter_context(socket.create_server(("127.0.0.1", port)))
        postgres = Postgres(folder)
        stack.callback(postgres.run, "stop")
        servers = []
        for number in (1, 2, 3):
            servers.append(Server(postgres.url, folder / f"server_{number}.log"))
            stack.callback(servers[-1].stop)
        pid = stack.enter_context(haproxy(listener, servers, folder / "haproxy.log"))
        yield Cluster(f"127.0.0.1:{listener.getsockname()[1]}", pid, postgres, servers)


def main(folder: Path, port: int) -> None:
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    with contextlib.suppress(KeyboardInterrupt), running(folder, port) as cluster:
        print(f"The store is {cluster.postgres.url}")
        for server in cluster.servers:
            print(
                f"Process {server.process.pid} serves on {server.address} and logs to {server.log}"
            )
        print(f"Clients connect to {cluster.address}", flush=True)
        signal.pause()


if __name__ == "__main__":
    match sys.argv[1:]:
        case [folder, *port] if folder[:1] != "-" and len(port) < 2 and all(map(str.isdigit, port)):
            try:
                main(Path(folder), int(port[0]) if port else 7447)
            except (OSError, OverflowError, subprocess.CalledProcessError) as error:
                sys.exit(f"tools/cluster: {error}")
        case _:
            sys.exit(__doc__)
