"""Maps real and simulated recordings with the defaults, and prints their trajectory errors.

Usage: tools/benchmark accuracy DATA
DATA holds fr1_xyz, fr3_sitting_static and hololens_walk. See docs/performance.md.
"""

import json
import sys
import tempfile
from pathlib import Path

from peers import BUILD, run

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
    "loop": ["--width", 240, "--rate", 8],
    **dict.fromkeys(["crowd", "rush", "slider"], SMALL),
}


def report(name: str, recording: Path, out: Path, *flags: object) -> None:
    def error_cm(file: str) -> float:
        printed = run(BUILD / "voxhub", "eval", out / file, recording / "groundtruth.txt", "--json")
        return 100 * float(json.loads(printed)["ate_rmse_m"])

    run(BUILD / "voxhub", "map", recording, "--out", out, "--overwrite", *flags)
    live, final = error_cm("trajectory_live.txt"), error_cm("trajectory.txt")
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
