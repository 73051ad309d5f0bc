"""What a live Python robot costs its processor, at 30 frames a second. It needs only the package.

Usage: tools/benchmark python_robot RECORDING HOST:PORT
RECORDING is fr1_xyz. Its images are decoded beforehand, as a camera's driver would give them.
"""

import sys
import time
from pathlib import Path

import numpy as np
from PIL import Image

import voxhub

FRAMES = 600
RATE_HZ = 30


def main(recording: Path, address: str) -> None:
    depths, colors = (
        [np.asarray(Image.open(path)) for path in sorted((recording / kind).iterdir())[:FRAMES]]
        for kind in ("depth", "rgb")
    )
    sensors = voxhub.Sensors(voxhub.Camera(640, 480, 517.3, 516.5, 318.6, 255.3), 5000)
    poses: list[voxhub.FramePose] = []
    with (
        voxhub.connect(address) as server,
        server.robot("python", sensors, on_pose=poses.append) as robot,
    ):
        start_s, start_cpu_s = time.monotonic(), time.process_time()
        for i, (depth, color) in enumerate(zip(depths, colors, strict=True)):
            robot.send_frame(i * 10**9 // RATE_HZ, depth, color)
            time.sleep(max(start_s + (i + 1) / RATE_HZ - time.monotonic(), 0))
        elapsed_s, cpu_s = time.monotonic() - start_s, time.process_time() - start_cpu_s
    print(
        f"{len(poses)} of {len(depths)} poses at {len(depths) / elapsed_s:.1f} Hz, "
        f"with {cpu_s / elapsed_s:.1%} of a core"
    )


if __name__ == "__main__":
    if len(sys.argv) != 3:
        sys.exit(__doc__)
    main(Path(sys.argv[1]), sys.argv[2])
