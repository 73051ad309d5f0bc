"""Checks that includes run one way, and that heavy libraries stay where they belong."""

import re
import sys
from collections.abc import Iterator
from pathlib import Path

OPEN_TO_ALL = ("proto/codecs/", "proto/status/", "proto/steady_clock.h")
RECORDS = (
    "gpu/",
    *(
        f"storage/{name}.h"
        for name in ("records", "sensors", "scanner", "camera_calibration", "site")
    ),
)
MODELS = ("arm", "dense", "dynamic", "inertial", "scans", "sparse", "structure", "wheel")


def server(*paths: str) -> tuple[str, ...]:
    return tuple(f"server/{path}" for path in paths)


BELOW_MAP = (
    "gpu/",
    *server("options.h", "geometry/", "kinematics/", "threads/", "estimation/", "sensors/"),
    *server("features/", "bundle/", "registration/"),
)
# A measurement model knows the window that it adds to, but no other model and no map.
MODEL_MAY_INCLUDE = (*RECORDS, *BELOW_MAP, *server("frontend/"))

# What the files under a path may include besides their own folder. The longest path decides.
MAY_INCLUDE = {
    "proto/": (),
    "proto/codecs/": (),
    "proto/status/": (),
    "client/": ("proto/",),
    "client/include/": (),
    "client/examples/": ("client/include/",),
    "gpu/": (),
    "storage/": ("gpu/",),
    "server/options": (),
    "server/geometry/": ("gpu/normal_equations.h",),
    "server/kinematics/": (),
    "server/threads/": ("gpu/device.h",),
    "server/estimation/": server("geometry/"),
    "server/sensors/": (*RECORDS, *server("geometry/")),
    "server/features/": (*RECORDS, *server("geometry/", "sensors/")),
    "server/bundle/": (*RECORDS, *server("geometry/", "sensors/", "features/")),
    "server/bundle/sketch.cc": ("storage/", *server("bundle/")),
    "server/registration/": (
        *RECORDS,
        *server("geometry/", "estimation/", "sensors/", "map/layers/"),
    ),
    "server/map/layers/": ("gpu/", "storage/", *server("sensors/scan.h")),
    "server/map/": ("storage/", *BELOW_MAP),
    "server/backend/pose_graph/": (*RECORDS, *server("geometry/")),
    "server/backend/place_recognition/": (*RECORDS, *server("geometry/", "features/")),
    "server/backend/": ("storage/", *BELOW_MAP, *server("map/")),
    "server/frontend/": ("storage/", *BELOW_MAP, *server("map/", "backend/")),
    "server/frontend/tracker.": MODEL_MAY_INCLUDE + server("frontend/models.h"),
    **{f"server/frontend/{model}/": MODEL_MAY_INCLUDE for model in MODELS},
    "server/calibration/": MODEL_MAY_INCLUDE + server("frontend/arm/", "frontend/wheel/"),
    "server/query/": (*RECORDS, *server("options.h", "geometry/", "threads/", "map/", "sensors/")),
    "server/exports/": ("gpu/", "storage/", *server("map/", "query/")),
    "server/exports/g2o.cc": server("exports/", "backend/pose_graph/constraint_noise.h"),
    "server/imports/": ("storage/", *BELOW_MAP, *server("map/", "backend/", "exports/vdb_grids.h")),
    "server/service/": ("storage/", *server("options.h", "threads/", "map/", "backend/", "query/")),
    "server/rpc/": ("gpu/", "storage/", "server/", "proto/"),
    "tools/": ("gpu/", "storage/", "server/", "proto/", "client/include/"),
    "tools/recorder/": (
        "server/",
        "proto/",
        "tools/",
        "client/include/",
        "client/sensor_messages.h",
    ),
}

# Headers that only the files under these paths may include.
CONFINED = {
    "gpu/kernels/": ("gpu/kernels/", "gpu/cpu/", "gpu/cuda/"),
    "apriltag/": ("server/features/tag_finders/",),
    "assimp/": ("tools/recording/mesh_file.cc",),
    "boost/": ("server/map/submap_index.cc",),
    "ceres/": ("server/backend/pose_graph/ceres_refiner.cc",),
    "grpc": ("client/", "proto/channel_arguments.h", "server/rpc/", "tools/cli/main.cc"),
    "cub/": ("gpu/cuda/thread_block.h",),
    "cuda_runtime": ("gpu/cuda/",),
    "httplib": ("tools/viewer/viewer.cc", "tools/web/"),
    "hwy/": ("gpu/cpu/",),
    "libpq": ("storage/postgres/connection.cc",),
    "opencv2/": (
        "server/features/keypoints.cc",
        "server/features/tag_finders/",
        "server/query/slice.cc",
    ),
    "openssl/": ("server/service/secret.cc", "server/service/tls.cc"),
    "nanovdb/": ("server/exports/nanovdb.cc",),
    "openvdb/": ("server/exports/vdb", "server/imports/"),
    "prometheus/": ("server/service/metrics.cc",),
    "sqlite3": ("storage/sqlite/database.cc",),
    "tiffio": ("tools/recording/depth_file.cc",),
    "urdf_parser/": ("server/kinematics/urdf.cc",),
}

INCLUDE = re.compile(r'\s*#\s*include\s*([<"])([^>"]+)')


def project_path(header: str) -> str | None:
    """Where a quoted header lives in the project, or None if it is a library's."""
    if header.startswith("voxhub/v1/"):
        return "proto/" + header
    if header.startswith("voxhub/"):
        return "client/include/" + header
    return None if header.startswith("absl/") else header


def fault(file: str, header: str, quoted: bool) -> str | None:
    """Says why `file` may not include `header`, if it may not."""
    for confined, owners in CONFINED.items():
        if header.startswith(confined) and not file.startswith(owners):
            return f"only {', '.join(owners)} may include {header}"
    layer = max((path for path in MAY_INCLUDE if file.startswith(path)), key=len, default=None)
    if layer is None:
        return "its folder has no rule in tools/checks/layers.py"
    target = project_path(header) if quoted else None
    if target is None or target.startswith((layer, *OPEN_TO_ALL, *MAY_INCLUDE[layer])):
        return None
    return f"{layer} may not include {header}"


def faults(root: Path) -> Iterator[str]:
    for folder in sorted({path.split("/")[0] for path in MAY_INCLUDE}):
        for path in sorted((root / folder).rglob("*")):
            if path.suffix not in (".cc", ".cu", ".h"):
                continue
            file = path.relative_to(root).as_posix()
            for number, line in enumerate(path.read_text().splitlines(), start=1):
                match = INCLUDE.match(line)
                if match and (reason := fault(file, match[2], quoted=match[1] == '"')):
                    yield f"{file}:{number}: {reason}"


if __name__ == "__main__":
    sys.exit("\n".join(faults(Path(__file__).resolve().parents[2])) or 0)
