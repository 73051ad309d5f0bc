"""A robot that looks at a wall for a second. Usage: python minimal_robot.py HOST:PORT"""

import sys

import numpy as np

import voxhub

sensors = voxhub.Sensors(voxhub.Camera(640, 480, fx=525, fy=525, cx=319.5, cy=239.5))
with voxhub.connect(sys.argv[1]) as server:
    with server.robot(
        "demo", sensors, replay=True, on_pose=lambda pose: print(pose.map_T_camera[:3, 3])
    ) as robot:
        for frame in range(30):
            depth_mm = np.full((480, 640), 2000 - frame, np.uint16)
            robot.send_frame(frame * 33_333_333, depth_mm)
    server.export("demo", "demo.ply")
