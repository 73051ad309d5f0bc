import layers
import pytest


@pytest.mark.parametrize(
    ("file", "header"),
    [
        ("gpu/tsdf_volume.cc", "storage/records.h"),
        ("gpu/tsdf_volume.cc", "gpu/kernels/access.h"),
        ("storage/ply.cc", "server/map/map.h"),
        ("server/map/map.cc", "voxhub/v1/images.pb.h"),
        ("server/map/map.cc", "grpcpp/server.h"),
        ("server/frontend/tracker.cc", "server/map/map.h"),
        ("server/rpc/server.cc", "voxhub/robot.h"),
        ("client/robot.cc", "gpu/camera.h"),
        ("client/include/voxhub/robot.h", "client/outbox.h"),
        ("proto/codecs/png.cc", "proto/wire.h"),
    ],
)
def test_an_include_against_the_grain_is_found(tmp_path, file, header):
    (tmp_path / file).parent.mkdir(parents=True)
    (tmp_path / file).write_text(f'#include "proto/codecs/image.h"\n#include "{header}"\n')
    (fault,) = layers.faults(tmp_path)
    assert fault.startswith(f"{file}:2: ")
    assert header in fault
