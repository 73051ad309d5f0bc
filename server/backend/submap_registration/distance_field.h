#pragma once

#include <Eigen/Geometry>
#include <span>
#include <vector>

#include "absl/status/statusor.h"
#include "server/backend/graph_view.h"
#include "server/map/layers/occupancy.h"

namespace voxhub {

// This is the distance field of some submaps near their surfaces, on the lattice of the occupancy
// layer. Each cell names its nearest surfel, whose plane gives the distance and its gradient. It
// has only what was seen from near by, since a camera's flaws grow with the range.
class DistanceField {
 public:
  struct Part {
    OccupancyPtr layer;
    Eigen::Isometry3d frame_T_submap;
    std::vector<Eigen::Vector3d> viewpoints;  // These are in the submap's frame.
  };

  struct Point {
    Eigen::Vector3f position;
    Eigen::Vector3f normal;
    // It is on no large or long surface. Walls and floors fit at many places, and what stands
    // between them tells those apart.
    bool is_salient = false;
  };

  DistanceField(std::vector<Part> parts, const Eigen::Vector3f& up);
  // The submaps must be finished. The field is in the frame of the first.
  static absl::StatusOr<DistanceField> Of(const GraphView& view, gpu::Device& device,
                                          std::span<const SubmapId> submaps);

  // Each point stands for this much surface.
  double point_area_m2() const { return cell_m_ * cell_m_; }
  double cell_m() const { return cell_m_; }
  const std::vector<Point>& points() const { return points_; }
  // Returns the normals that much of the surface shares, the commonest first.
  const std::vector<Eigen::Vector3f>& directions() const { return directions_; }

  // Returns null if there is none within three cells.
  const Point* Nearest(const Eigen::Vector3f& position) const;
  bool IsFree(const Eigen::Vector3f& position) const;
  // Returns whether a camera came so near that the field would have a surface which was seen there.
  // A thin thing has free cells all round it, so that only its points tell that it is there.
  bool Covers(const Eigen::Vector3f& position) const;

 private:
  static constexpr int kReachCells = 3;

  void Index();
  void MarkLongSurfaces(const Eigen::Vector3f& up);
  int64_t OffsetAt(const CellIndex& cell) const;

  std::vector<std::pair<OccupancyPtr, Eigen::Isometry3d>> spaces_;  // Each has submap_T_frame.
  std::vector<Eigen::Vector3f> viewpoints_;
  double cell_m_ = 0;
  std::vector<Point> points_;
  std::vector<Eigen::Vector3f> directions_;
  CellIndex low_ = CellIndex::Zero();
  CellIndex size_ = CellIndex::Zero();
  std::vector<int32_t> nearest_;
};

}  // namespace voxhub
