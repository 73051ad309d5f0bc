"""From messages to the package's types."""

import dataclasses

import numpy as np
from numpy.typing import NDArray

from . import codecs
from ._wire import Message
from .answers import (
    Fit,
    FramePose,
    MapDescription,
    Tile,
    TileId,
    TileUpdate,
    TrackingReason,
    TrackingState,
    TrajectoryDescription,
    View,
)
from .articulation import Calibration, Posture
from .poses import Floats, pose_from
from .sensors import (
    Camera,
    CameraKind,
    ColorCamera,
    DepthNoise,
    Lens,
    LensModel,
    Scanner,
    ScannerKind,
    SelfCalibration,
    Sensors,
)


def _vector(v: Message) -> Floats:
    return np.array([v.x, v.y, v.z])


def pose(m: Message) -> Floats:
    t, q = m.translation, m.rotation
    return pose_from((t.x, t.y, t.z), (q.x, q.y, q.z, q.w))


def _pose_at(m: Message, name: str) -> Floats | None:
    return pose(getattr(m, name)) if m.HasField(name) else None


def _camera(m: Message) -> Camera:
    return Camera(m.width, m.height, m.fx, m.fy, m.cx, m.cy)


def _lens(m: Message) -> Lens:
    return Lens(tuple(m.coefficients), LensModel(m.model))


def _self_calibration(m: Message) -> SelfCalibration:
    lists = m.optics, m.color_registration, m.depth_offset, m.depth_gain
    return SelfCalibration(
        m.depth_readout_s, m.color_readout_s, m.color_delay_s, *map(tuple, lists)
    )


def _depth_camera(m: Message) -> Sensors:
    c = m.color
    return Sensors(
        _camera(m.intrinsics),
        m.depth_units_per_m,
        _pose_at(m, "base_T_camera"),
        _pose_at(m, "camera_T_imu"),
        CameraKind(m.kind),
        DepthNoise(m.noise.floor_m, m.noise.growth_per_m),
        _lens(m.lens),
        ColorCamera(_camera(c.intrinsics), pose(c.camera_T_color), _lens(c.lens))
        if m.HasField("color")
        else None,
        self_calibration=_self_calibration(m.self_calibration)
        if m.HasField("self_calibration")
        else None,
    )


def _scanner(m: Message) -> Scanner:
    return Scanner(
        ScannerKind(m.kind),
        pose(m.base_T_scanner),
        m.min_range_m,
        m.max_range_m,
        m.deskewed,
        m.min_angle_rad,
        m.max_angle_rad,
        m.beam_count,
        m.sweep_s,
    )


def _sensors(m: Message) -> Sensors:
    scanners = [_scanner(scanner) for scanner in m.scanners]
    if m.has_no_camera:
        return Sensors(camera_T_imu=_pose_at(m, "scanner_T_imu"), scanners=scanners)
    first, *others = map(_depth_camera, m.cameras)
    return dataclasses.replace(first, others=others, scanners=scanners)


def view(m: Message) -> View:
    depth = codecs.decompress_depth(m.depth.data, m.camera.width, m.camera.height)
    rgb = codecs.decode_color(m.color.data) if m.HasField("color") else None
    return View(_camera(m.camera), m.depth_units_per_m, depth, rgb)


def _mask(m: Message) -> NDArray[np.uint8]:
    return np.frombuffer(m.data, np.uint8).reshape(m.height, m.width)


def _posture(m: Message) -> Posture:
    return Posture(
        map_T_base=pose(m.map_T_base),
        positions={joint.name: joint.position for joint in m.joints},
        sigmas={joint.name: joint.sigma for joint in m.joints},
        measured={joint.name: joint.measured for joint in m.joints if joint.HasField("measured")},
        link_T_camera=pose(m.link_T_camera),
        elastic_ratios=list(m.elastic_ratios),
        clock_offset_ns=m.clock_offset_ns,
    )


def calibration(m: Message) -> Calibration:
    return Calibration(
        enough=m.enough,
        verdict=m.verdict,
        link_T_camera=pose(m.link_T_camera),
        joint_offsets={joint.name: joint.offset for joint in m.joints},
        covariance=np.reshape(m.covariance[:], (6 + len(m.joints), -1)),
        frozen_joints=[joint.name for joint in m.joints if joint.frozen],
        frozen_directions=np.reshape(m.frozen_directions[:], (-1, 6)),
        view_count=m.view_count,
        landmark_count=m.landmark_count,
        tag_count=m.tag_count,
        reprojection_px=m.reprojection_px,
        wander_rad=m.wander_rad,
    )


def frame_pose(m: Message) -> FramePose:
    return FramePose(
        frame_number=m.frame_number,
        stamp_ns=m.stamp_ns,
        state=TrackingState(m.state),
        map_T_camera=pose(m.map_T_camera),
        smooth_T_camera=pose(m.smooth_T_camera),
        map_T_odom=_pose_at(m, "map_T_odom"),
        covariance=np.reshape(m.covariance[:], (6, 6)),
        free_directions=np.reshape(m.free_directions[:], (-1, 6)),
        component=m.component,
        hurried=m.hurried,
        moving_share=m.moving_share,
        movers=_mask(m.movers) if m.HasField("movers") else None,
        gyroscope_bias=_vector(m.gyroscope_bias),
        odometry_clock_offset_ns=m.odometry_clock_offset_ns,
        accelerometer_bias=_vector(m.accelerometer_bias),
        imu_clock_offset_ns=m.imu_clock_offset_ns,
        reason=TrackingReason(m.reason),
        fit=Fit(m.fit.overlap, m.fit.inlier_ratio, m.fit.residual_m, m.fit.feature_count),
        mapping_time_ns=m.mapping_time_ns,
        view=view(m.view) if m.HasField("view") else None,
        posture=_posture(m.posture) if m.HasField("posture") else None,
    )


def description(m: Message) -> MapDescription:
    trajectories = [
        TrajectoryDescription(
            t.id,
            t.robot,
            _sensors(t.sensors),
            t.frame_count,
            t.keyframe_count,
            t.component,
        )
        for t in m.trajectories
    ]
    bounds = (
        np.array([_vector(m.bounds.min), _vector(m.bounds.max)]) if m.HasField("bounds") else None
    )
    return MapDescription(
        m.name, m.voxel_size_m, bounds, m.submap_count, m.loop_count, trajectories
    )


def _tile_id(m: Message) -> TileId:
    return TileId(m.submap, m.level, m.x, m.y, m.z)


def _tile(m: Message) -> Tile:
    return Tile(
        _tile_id(m.id),
        m.version,
        np.frombuffer(m.mesh.vertices, "<f4").reshape(-1, 3),
        np.frombuffer(m.mesh.colors, np.uint8).reshape(-1, 3),
        np.frombuffer(m.mesh.triangles, "<u4").reshape(-1, 3),
    )


def tile_update(m: Message) -> TileUpdate:
    map_T_submaps = {s.submap: pose(s.map_T_submap) for s in m.submaps}
    return TileUpdate(
        [*map(_tile_id, m.removed_tiles)], map_T_submaps, [*map(_tile, m.tiles)], m.caught_up
    )
