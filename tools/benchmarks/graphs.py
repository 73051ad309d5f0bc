"""Runs `voxhub optimize` and GTSAM on the same pose graphs, and has GTSAM score both."""

import argparse
import re
import subprocess
import tempfile
import time
from dataclasses import dataclass
from pathlib import Path

import gtsam


@dataclass
class Outcome:
    chi_square: float
    seconds: float  # Of the optimization, without reading or writing files.


def is_3d(graph: Path) -> bool:
    return "SE3" in graph.read_text()


def run_gtsam(graph: Path) -> Outcome:
    """GTSAM at its best from a bad start: its linear initialization, then Gauss-Newton."""
    spatial = is_3d(graph)
    factors, _ = gtsam.readG2o(str(graph), spatial)
    noise = gtsam.noiseModel.Isotropic.Sigma(6 if spatial else 3, 1e-3)
    start = time.perf_counter()
    if spatial:
        factors.add(gtsam.PriorFactorPose3(0, gtsam.Pose3(), noise))
        poses = gtsam.InitializePose3.initialize(factors)
    else:
        factors.add(gtsam.PriorFactorPose2(0, gtsam.Pose2(), noise))
        try:
            poses = gtsam.lago.initialize(factors)
        except (RuntimeError, ValueError):  # It takes only diagonal information matrices.
            _, poses = gtsam.readG2o(str(graph), False)
            start = time.perf_counter()
    poses = gtsam.GaussNewtonOptimizer(factors, poses).optimize()
    return Outcome(2 * factors.error(poses), time.perf_counter() - start)


def score(graph: Path, result: Path) -> float:
    """The chi-square that GTSAM gives the edges of `graph` at the poses of `result`."""
    factors, _ = gtsam.readG2o(str(graph), is_3d(graph))
    _, poses = gtsam.readG2o(str(result), is_3d(graph))
    return float(2 * factors.error(poses))


def run_voxhub(program: Path, graph: Path) -> Outcome:
    with tempfile.TemporaryDirectory() as folder:
        result = Path(folder) / "result.g2o"
        command = [str(program), "optimize", str(graph), "-o", str(result)]
        printed = subprocess.run(command, check=True, capture_output=True, text=True).stdout
        return Outcome(score(graph, result), float(re.findall(r"(\S+) s;", printed)[0]))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help="of .g2o files")
    parser.add_argument("--program", type=Path, default=Path("build/voxhub"))
    arguments = parser.parse_args()
    print("| Graph | χ², voxhub | χ², GTSAM | ms, voxhub | ms, GTSAM | Ratio |")
    print("|---|---|---|---|---|---|")
    for graph in sorted(arguments.folder.glob("*.g2o")):
        runs = [(run_voxhub(arguments.program, graph), run_gtsam(graph)) for _ in range(3)]
        ours, theirs = (min(side, key=lambda run: run.seconds) for side in zip(*runs, strict=True))
        print(
            f"| {graph.stem} | {ours.chi_square:.6g} | {theirs.chi_square:.6g} "
            f"| {1000 * ours.seconds:.0f} | {1000 * theirs.seconds:.0f} "
            f"| {theirs.seconds / ours.seconds:.1f} |"
        )


if __name__ == "__main__":
    main()
