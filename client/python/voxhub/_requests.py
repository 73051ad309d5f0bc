"""From the package's types to the fields of messages. What a user gave is checked here."""

import dataclasses
import operator
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from . import poses
from .articulation import Articulation, LinkMesh
from .errors import InvalidArgumentError
from .sensors import Camera, Lens, PositionFix, Scanner, Sensors, ViewOptions

Fields = dict[str, Any]


def stamp(stamp_ns: int) -> int:
    try:
        return operator.index(stamp_ns)
    except TypeError:
        raise InvalidArgumentError(
            f"the stamp {stamp_ns!r} must be an int, of nanoseconds"
        ) from None


def vector(values: ArrayLike) -> Fields:
    array = np.asarray(values, float)
    if array.shape != (3,):
        raise InvalidArgumentError(f"a vector has 3 numbers, not the shape {array.shape}")
    return dict(zip("xyz", array.tolist(), strict=True))


def pose(matrix: ArrayLike | None, name: str) -> Fields | None:
    if matrix is None:
        return None
    rigid = poses.checked(matrix, name)
    rotation = dict(zip("xyzw", poses.quaternion_of(rigid).tolist(), strict=True))
    return {"translation": vector(rigid[:3, 3]), "rotation": rotation}


def box(corners: ArrayLike | None) -> Fields | None:
    if corners is None:
        return None
    if np.size(corners) != 6:
        raise InvalidArgumentError("a region is two corners, the lowest and the highest")
    low, high = np.reshape(corners, (2, 3))
    return {"min": vector(low), "max": vector(high)}


def points(given: ArrayLike, width: int) -> poses.Floats:
    rows = np.atleast_2d(np.asarray(given, float))
    if rows.ndim != 2 or rows.shape[1] != width:
        raise InvalidArgumentError(
            f"the points have the shape {rows.shape}; it must be (N, {width})"
        )
    return rows


def band(heights: tuple[float, float] | None) -> Fields | None:
    return None if heights is None else {"min_z": heights[0], "max_z": heights[1]}


def plain(value: Camera | ViewOptions | None) -> Fields | None:
    return None if value is None else dataclasses.asdict(value)


def fix(given: PositionFix | None) -> Fields | None:
    if given is None:
        return None
    sigma_m = np.repeat(given.sigma_m, 3) if np.size(given.sigma_m) == 1 else given.sigma_m
    return {
        "position": vector(given.position),
        "sigma_m": vector(sigma_m),
        "antenna": vector(given.antenna),
    }


def _lens(lens: Lens) -> Fields:
    return {"model": int(lens.model), "coefficients": np.ravel(lens.coefficients).tolist()}


def check_shape(what: str, shape: tuple[int, ...], camera: Camera, *channels: int) -> None:
    if shape != (wanted := (camera.height, camera.width, *channels)):
        raise InvalidArgumentError(
            f"the {what} has the shape {shape}, but its camera needs {wanted}"
        )


def _depth_camera(s: Sensors) -> Fields:
    fields = {
        "intrinsics": plain(s.camera),
        "depth_units_per_m": s.depth_units_per_m,
        "base_T_camera": pose(s.base_T_camera, "base_T_camera"),
        "camera_T_imu": pose(s.camera_T_imu, "camera_T_imu"),
        "kind": int(s.kind),
        "noise": dataclasses.asdict(s.noise) if s.noise else None,
        "lens": _lens(s.lens),
        "link": s.link,
        "self_calibration": dataclasses.asdict(s.self_calibration) if s.self_calibration else None,
        "link_T_camera": pose(s.link_T_camera, "link_T_camera"),
    }
    if s.color:
        fields["color"] = {
            "intrinsics": plain(s.color.camera),
            "lens": _lens(s.color.lens),
            "camera_T_color": pose(s.color.camera_T_color, "camera_T_color"),
        }
    if s.body_mask is not None:
        check_shape("body mask", np.shape(s.body_mask), s.camera)
        return fields | {"body_mask": np.asarray(s.body_mask, bool).tobytes()}
    return fields


def _mesh(name: str, mesh: LinkMesh) -> Fields:
    vertices, triangles = np.asarray(mesh.vertices, float), np.asarray(mesh.triangles)
    are_places = triangles.dtype.kind in "iu" and (triangles >= 0).all()
    if vertices.shape[1:] != (3,) or triangles.shape[1:] != (3,) or not are_places:
        raise InvalidArgumentError(
            f"mesh {name!r} needs three numbers for each vertex, and three places for each triangle"
        )
    return {
        "name": name,
        "vertices": vertices.ravel().tolist(),
        "triangles": triangles.ravel().tolist(),
    }


def _articulation(a: Articulation) -> Fields:
    if not isinstance(a.urdf, str):
        raise InvalidArgumentError(f"the URDF must be its text, not a {type(a.urdf).__name__}")
    return {
        "urdf": a.urdf,
        "base": int(a.base),
        "meshes": [_mesh(name, mesh) for name, mesh in a.meshes.items()],
        "backlash_rad": a.backlash_rad,
        "elastic": [dataclasses.asdict(pair) for pair in a.elastic],
        "joint_offsets": dict(a.joint_offsets),
    }


def _scanner(s: Scanner) -> Fields:
    return vars(s) | {
        "kind": int(s.kind),
        "base_T_scanner": pose(s.base_T_scanner, "base_T_scanner"),
    }


def sensors(first: Sensors) -> Fields:
    scanners = [_scanner(s) for s in first.scanners]
    if not first.has_camera:
        return {"scanners": scanners, "scanner_T_imu": pose(first.camera_T_imu, "camera_T_imu")}
    return {
        "scanners": scanners,
        "cameras": [_depth_camera(s) for s in (first, *first.others)],
        "articulation": _articulation(first.articulation) if first.articulation else None,
    }


def options(given: Mapping[str, object], prefix: str = "") -> dict[str, str]:
    """Flattens nested options into the keys and texts of the protocol. The server checks them."""
    texts = {}
    for key, value in given.items():
        if isinstance(value, Mapping):
            texts.update(options(value, f"{prefix}{key}."))
        else:
            texts[f"{prefix}{key}"] = str(value)
    return texts
