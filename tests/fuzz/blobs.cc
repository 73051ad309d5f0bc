// What a map file holds, once its checksums are passed. The first byte chooses the kind.
#include "gpu/cpu/cpu_device.h"
#include "gpu/mesh_packing.h"
#include "server/bundle/sketch.h"
#include "server/features/features.h"
#include "server/frontend/checkpoint.h"
#include "server/map/bounds.h"
#include "server/map/layers/coarse_mesh.h"
#include "server/map/layers/occupancy_codec.h"
#include "server/map/submap.h"
#include "storage/format_1.h"
#include "storage/grid_codec.h"
#include "storage/sensors_codec.h"
#include "storage/site.h"
#include "tests/fuzz/targets.h"

namespace voxhub::fuzz {
namespace {

constexpr double kCellM = 0.08;

// They are also used, as a server would.
bool TakesGrids(absl::string_view bytes) {
  const auto levels = DecodeGrids(bytes);
  if (!levels.ok()) return false;
  const auto device = gpu::MakeCpuDevice();
  Submap submap;
  for (const gpu::HostGrid& level : *levels) submap.levels.emplace_back(*device, level);
  CoarseMeshLayer coarse;
  coarse.Update({*device, submap.levels, *levels, submap.free, kCellM / 4});
  CHECK(gpu::UnpackMesh(coarse.packed).ok());
  CHECK(DecodeSurfels(EncodeSurfels(FindSurfels(*levels, kCellM), kCellM), kCellM).ok());
  return true;
}

bool TakesMesh(absl::string_view bytes) {
  const absl::StatusOr<gpu::Mesh> mesh = gpu::UnpackMesh(bytes);
  if (mesh.ok()) gpu::Weld(*mesh);
  return mesh.ok();
}

bool TakesSite(absl::string_view bytes) {
  const absl::StatusOr<Site> site = DecodeSite(bytes);
  CHECK(!site.ok() || DecodeSite(EncodeSite(*site)).value().anchors.size() == site->anchors.size());
  return site.ok();
}

bool TakesScans(absl::string_view bytes) {
  ScanLayer layer;
  const auto read = [bytes](auto /*part*/) -> absl::StatusOr<std::string> {
    return std::string(bytes);
  };
  if (!layer.Decode(read, kCellM).ok()) return false;
  for (const LaserGrid& grid : layer.lasers) grid.OccupiedIn(grid.Bounds());
  return true;
}

std::string ScansOfAWall() {
  Scan scan;
  for (int i = 0; i < 100; ++i) {
    scan.points.emplace_back(2, 0.01f * static_cast<float>(i), 0.02f * static_cast<float>(i % 10));
    scan.normals.emplace_back(-1, 0);
  }
  ScanLayer layer;
  for (const Scanner::Kind kind : {Scanner::Kind::kLidar, Scanner::Kind::kLaser}) {
    scan.kind = kind;
    layer.Integrate(scan, Eigen::Isometry3d::Identity());
  }
  GridRecord record;
  layer.Encode(record);
  return record.parts[kScansPart];
}

bool Run(absl::string_view input) {
  switch (TakeByte(input) % 12) {
    case 0: return TakesGrids(input);
    case 1: return TakesMesh(input);
    case 2: return DecodeFreeSpace(input, kCellM).ok();
    case 3: return DecodeSurfels(input, kCellM).ok();
    case 4: return DecodeBounds(input).ok();
    case 5: return DecodeSensors(input).ok();
    case 6: return DecodeFeatures(std::string(input)).ok();
    case 8: return DecodeSketch(input, {}).ok();
    case 9: return DecodeOctree(input, kCellM).ok();
    case 10: return TakesSite(input);
    case 11: return TakesScans(input);
    default: return DecodeCheckpoint(UpgradeCheckpoint(input).value_or("")).ok();
  }
}

std::vector<std::string> Seeds() {
  // A patch of wall, of a few leaves.
  Sensors sensors{{16, 16, 80, 80, 8, 8}, 1000};
  const auto device = gpu::MakeCpuDevice();
  gpu::FramePyramid frame(*device, sensors.camera, sensors.noise, 0.02f);
  frame.Prepare(*device, {16, 16, 1}, {16, 16, {90, 60, 30}}, {});
  Submap submap = Submap::For(*device, frame);
  gpu::TsdfIntegrator integrator;
  submap.Integrate(*device, integrator, frame, Eigen::Isometry3d::Identity());
  submap.Carve(*device, frame, Eigen::Isometry3d::Identity());
  const std::vector<gpu::HostGrid> levels = submap.Download(*device);
  sensors.calibration = {CameraCalibration::Vector::Constant(0.01)};
  sensors.others.push_back(Sensors(sensors));
  sensors.scanners.emplace_back();
  sensors.base_T_camera = sensors.others.front().base_T_camera = Eigen::Isometry3d::Identity();
  sensors.body_mask = std::make_shared<std::vector<uint8_t>>(16 * 16, 0);
  const gpu::Mesh triangle{{{{0, 0, 0}}, {{1, 0, 0}}, {{0, 1, 0}}}, {{0, 1, 2}}};
  const Eigen::Isometry3d here = Eigen::Isometry3d::Identity();
  Values values;
  for (const Key& key : {kMapFromLocal, BodyPose(0)}) values.Set(key, here);
  values.SetScalar(Key("bias"), 1);
  const Checkpoint checkpoint{1,
                              Matrix6d::Identity(),
                              {{0, values, {{"model", {1}}}, here, here, Vector6d::Zero()}, {{}}},
                              {Matrix6d::Zero()}};
  const Anchor dock{{{{TrajectoryId{1}, 2}, here}},
                    Zone{{{0, 0}, {1, 0}, {0, 1}}, 2, true},
                    SurveyedPosition{{1, 2, 3}, 0.01}};
  const Site site{{{"dock", dock}},
                  FloorPlan{dock, 0.02},
                  {{TrajectoryId{2}, Standing::kDropped}},
                  {TrajectoryId{3}},
                  {{1, "drop", "ada", 5, true}}};
  return {WithByte(10, EncodeSite(site)),
          WithByte(11, ScansOfAWall()),
          WithByte(0, EncodeGrids(levels)),
          WithByte(1, gpu::PackMesh(triangle, 0.01f)),
          WithByte(2, EncodeFreeSpace(submap.free)),
          WithByte(3, EncodeSurfels(FindSurfels(levels, kCellM), kCellM)),
          WithByte(9, EncodeOctree(submap.octree)),
          WithByte(4, EncodeBounds(submap.Measure())),
          WithByte(5, EncodeSensors(sensors)),
          WithByte(6, EncodeFeatures({{{}, {0, 0, 1}, 0.01f, 0.01f}})),
          WithByte(7, EncodeCheckpoint(checkpoint)),
          WithByte(8, EncodeSketch(
                          {{{16, 16, 1}, {16, 16, {90, 60, 30}}}, sensors.camera, sensors.noise}))};
}

}  // namespace

Target Blobs() { return {Run, Seeds}; }

}  // namespace voxhub::fuzz
