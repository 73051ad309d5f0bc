#pragma once

#include <Eigen/Geometry>
#include <cstdint>
#include <memory>
#include <vector>

#include "absl/container/flat_hash_map.h"
#include "gpu/camera.h"
#include "gpu/sensor_model.h"
#include "proto/codecs/image.h"
#include "server/map/layers/cells.h"

namespace voxhub {

// This octree has the log-odds that each place is occupied. They are clamped, as in OctoMap, so
// that a few views turn a place from free to occupied or back, and so that equal leaves merge.
struct OccupancyOctree {
  // Log-odds are in steps of about 0.3, and 0 is unknown.
  static constexpr int kHit = 3;
  static constexpr int kMiss = -2;
  static constexpr int kMaxLogOdds = 6;

  struct Node {
    bool operator==(const Node&) const = default;

    // The eight children follow each other, with x as the highest bit. A leaf has 0 here.
    uint16_t first_child = 0;
    int8_t log_odds = 0;
  };
  // A tree covers one block of leaves, and its root comes first. Copies of the octree share it.
  using Tree = std::vector<Node>;

  // Projects nodes into the depth image, and splits only those that it neither clears nor hides as
  // a whole.
  void Integrate(const Image<float>& depth_m, const gpu::Camera& camera,
                 const gpu::DepthNoise& noise, const Eigen::Isometry3d& frame_T_camera);

  int LogOddsAt(const Eigen::Vector3d& point) const;
  size_t Bytes() const;

  double leaf_m = 0;
  absl::flat_hash_map<BlockIndex, std::shared_ptr<const Tree>> trees;
};

}  // namespace voxhub
