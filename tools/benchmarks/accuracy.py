"""Maps real and simulated recordings with the defaults, and prints their trajectory errors."""

import argparse
import csv
import shlex
import subprocess
import tempfile
from collections.abc import Iterator
from pathlib import Path

from peers import BUILD, ate_cm, run
from resampling import rate_hz, resample, rows

REAL = [
    "fr1_xyz",
    "fr1_rpy_start",
    "fr3_sitting_static",
    "fr3_cabinet",
    "hololens_walk",
    "d435i_wrist",
]
LOWER_RATES_HZ = [10, 5]
SMALL = ["--width", 240, "--rate", 15]
# These are the flags of `voxhub simulate`.
STATIC = {
    **dict.fromkeys(["room", "brisk", "spin", "bare", "wall", "poster", "blocks"], SMALL),
    "blackout": SMALL,
    "swing": ["--width", 240],
    "loop": ["--width", 240, "--rate", 8],
}
MOVING = ["crowd", "rush", "slider"]


def errors(recording: Path, out: Path) -> str:
    return f"{ate_cm(recording, out):.2f} ({ate_cm(recording, out, 'trajectory_live.txt'):.2f})"


def ours(recording: Path, out: Path) -> tuple[str, int]:
    """Returns the errors, and how many frames were not tracked."""
    run(BUILD / "voxhub", "map", recording, "--out", out, "--overwrite")
    with (out / "frames.csv").open() as file:
        lost = sum(row["state"] != "TRACKING" for row in csv.DictReader(file))
    return errors(recording, out), lost


def theirs(peer: str, recording: Path, out: Path) -> tuple[str, int | str]:
    try:
        run(*shlex.split(peer), recording, out)
        lost = len(rows(recording / "depth.txt")) - len(rows(out / "trajectory_live.txt"))
        return errors(recording, out), lost
    except subprocess.CalledProcessError:
        return "Fails", ""


def variants(recording: Path, scratch: Path) -> Iterator[tuple[str, Path]]:
    """Yields the first cells of a row, and its recording."""
    full_hz = rate_hz(recording)
    for step in sorted({1} | {max(round(full_hz / hz), 1) for hz in LOWER_RATES_HZ}):
        for way in ("Forwards", "Backwards"):
            folder = scratch / f"{recording.name}-{step}-{way}"
            cells = f"`{recording.name}` | {full_hz / step:.2g} | {way}"
            yield cells, resample(recording, folder, step, way == "Backwards")


def report_real(data: Path, peer: str | None, scratch: Path) -> None:
    header = "| Recording | Hz | Played | voxhub | Lost |" + " Peer | Lost |" * bool(peer)
    print(f"{header}\n|---|--:|---|--:|--:|" + "--:|--:|" * bool(peer))
    for name in REAL:
        for cells, recording in variants(data / name, scratch):
            figures = [
                *ours(recording, scratch / "out"),
                *(theirs(peer, recording, recording / "peer") if peer else ()),
            ]
            print(f"| {cells} | {' | '.join(map(str, figures))} |", flush=True)


def report_simulated(scratch: Path) -> None:
    def simulated(name: str, *flags: object) -> str:
        folder = scratch / "".join(map(str, [name, *flags]))
        run(BUILD / "voxhub", "simulate", name, "--out", folder, *flags)
        return ours(folder, scratch / "out")[0]

    print("| Scene | With flaws | Without |\n|---|--:|--:|")
    for name, flags in STATIC.items():
        cells = (simulated(name, *flags, flaws) for flaws in ("--flaws", "--no-flaws"))
        print(f"| `{name}` | {' | '.join(cells)} |", flush=True)
    for name in MOVING:
        print(f"| `{name}` | | {simulated(name, *SMALL)} |", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help=f"a folder with {', '.join(REAL)}")
    parser.add_argument("--only", choices=["real", "simulated"])
    parser.add_argument(
        "--peer",
        help="a command that takes a recording and a folder, and writes trajectory.txt and "
        "trajectory_live.txt there, without the frames that it lost",
    )
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        if arguments.only != "simulated":
            report_real(arguments.data, arguments.peer, Path(folder))
        if arguments.only != "real":
            report_simulated(Path(folder))


if __name__ == "__main__":
    main()
