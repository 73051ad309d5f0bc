"""Maps real and simulated recordings with the defaults, and prints their trajectory errors.

Usage: tools/benchmark accuracy DATA
DATA holds fr1_xyz, fr3_sitting_static and hololens_walk. See docs/performance.md.
"""

import sys
import tempfile
from pathlib import Path

from peers import BUILD, ate_cm, run

# The flags of `voxhub map`.
REAL: dict[str, list[object]] = {
    "fr1_xyz": ["--voxel", 0.01],
    "fr3_sitting_static": [],
    "hololens_walk": [],
}
SMALL = ["--width", 240, "--rate", 15]
# The flags of `voxhub simulate`.
SIMULATED = {
    **dict.fromkeys(["room", "spin", "wall", "poster", "blocks", "blackout"], SMALL),
    "swing": ["--width", 240],
    "loop": ["--width", 240, "--rate", 8],
    **dict.fromkeys(["crowd", "rush", "slider"], SMALL),
}


def report(name: str, recording: Path, out: Path, *flags: object) -> None:
    run(BUILD / "voxhub", "map", recording, "--out", out, "--overwrite", *flags)
    live, final = ate_cm(recording, out, "trajectory_live.txt"), ate_cm(recording, out)
    print(f"| `{' '.join(map(str, [name, *flags]))}` | {live:.2f} | {final:.2f} |", flush=True)


def main(data: Path, scratch: Path) -> None:
    print("| Recording | Live | Final |\n|---|--:|--:|")
    for name, flags in REAL.items():
        report(name, data / name, scratch / "out", *flags)
    for name, flags in SIMULATED.items():
        run(BUILD / "voxhub", "simulate", name, "--out", scratch / name, *flags)
        report(name, scratch / name, scratch / "out")
    report("crowd", scratch / "crowd", scratch / "out", "--static")


if __name__ == "__main__":
    if len(sys.argv) != 2:
        sys.exit(__doc__)
    with tempfile.TemporaryDirectory() as folder:
        main(Path(sys.argv[1]), Path(folder))
