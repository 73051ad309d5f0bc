#pragma once

#include <Eigen/Geometry>
#include <deque>
#include <map>
#include <span>
#include <vector>

#include "server/map/color/photo.h"
#include "server/map/color/photometry.h"

namespace voxhub {

struct SurfacePoint {
  Eigen::Vector3f position;
  Eigen::Vector3f normal;
  Eigen::Array3f color;  // Its channels run from 0 to 255.
};

inline Eigen::Array3f ColorOfVertex(const gpu::MeshVertex& vertex) {
  const uint32_t word = vertex.packed_color;
  return Eigen::Array<uint32_t, 3, 1>(word & 255, word >> 8 & 255, word >> 16 & 255).cast<float>();
}

// This class gives points of a surface the colour that the keyframes show for them. It blends all
// that see a point, and favours those that are sharp, close and head-on.
class Painter {
 public:
  // Photos are halved until they are at most `max_width` wide.
  Painter(const Map& map, std::vector<CalibratedPhoto> photos, int max_width);

  // The points are about `spacing_m` apart, and are fastest if neighbours follow each other. One
  // that no photo shows keeps its colour.
  void Paint(const Eigen::Isometry3d& map_T_frame, float spacing_m, std::span<SurfacePoint> points);

  // Scales all colours from now on.
  void Brighten(const Eigen::Array3f& factor);

 private:
  // Returns null if the keyframe has gone. It is valid until the next call.
  const Photo* Load(size_t index);

  const Map& map_;
  std::vector<CalibratedPhoto> photos_;
  const int max_width_;
  float white_ = 255;  // Nearly all photos clip below this colour of a surface.
  std::map<size_t, Photo> loaded_;
  std::deque<size_t> load_order_;
  size_t loaded_bytes_ = 0;
};

}  // namespace voxhub
