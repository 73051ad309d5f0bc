#include "server/backend/submap_registration/distance_field.h"

#include <algorithm>

#include "absl/container/flat_hash_set.h"

namespace voxhub {
namespace {

using Eigen::Vector3f;
using Point = DistanceField::Point;

// Normals within 20 degrees count as parallel.
constexpr float kParallelCosine = 0.94f;
constexpr double kMaxRangeM = 4.5;

std::vector<Point> PointsOf(const DistanceField::Part& part) {
  // This bounds the lattice, however large a submap may be set to grow.
  constexpr float kMaxReachM = 14;
  const Eigen::Isometry3f frame_T_submap = part.frame_T_submap.cast<float>();
  std::vector<Point> points;
  for (const auto& [block, surfels] : part.layer->surfels) {
    for (const Surfel& surfel : surfels) {
      const auto is_near = [centre = surfel.centre.cast<double>().eval()](const auto& viewpoint) {
        return (viewpoint - centre).squaredNorm() < kMaxRangeM * kMaxRangeM;
      };
      const Vector3f position = frame_T_submap * surfel.centre;
      if (position.norm() < kMaxReachM && std::ranges::any_of(part.viewpoints, is_near))
        points.push_back({position, frame_T_submap.linear() * surfel.normal, true});
    }
  }
  return points;
}

// This is a greedy mean shift on the normals.
std::vector<Vector3f> DirectionsOf(std::span<const Point> points, size_t min_count) {
  constexpr size_t kMaxDirections = 6;
  constexpr size_t kSeeds = 24;
  std::vector<Vector3f> normals;
  for (const Point& point : points) normals.push_back(point.normal);
  const auto sum_around = [&normals](const Vector3f& direction) {
    Vector3f sum = Vector3f::Zero();
    for (const Vector3f& normal : normals) {
      if (normal.dot(direction) > kParallelCosine) sum += normal;
    }
    return sum;
  };
  std::vector<Vector3f> directions;
  while (directions.size() < kMaxDirections && normals.size() > min_count) {
    Vector3f best = Vector3f::Zero();
    for (size_t i = 0; i < kSeeds; ++i) {
      const Vector3f sum = sum_around(normals[i * normals.size() / kSeeds]);
      if (sum.norm() > best.norm()) best = sum;
    }
    if (best.norm() < static_cast<float>(min_count)) break;
    const Vector3f direction = directions.emplace_back(sum_around(best.normalized()).normalized());
    std::erase_if(normals, [&](const Vector3f& n) { return n.dot(direction) > 0.8f; });
  }
  return directions;
}

void MarkLargePlanes(std::vector<Point>& points, float cell_m) {
  constexpr float kMinPlaneM2 = 2.5f;
  const auto min_count = static_cast<size_t>(kMinPlaneM2 / (cell_m * cell_m));
  for (const Vector3f& direction : DirectionsOf(points, min_count)) {
    std::vector<float> offsets_m;
    for (const Point& point : points) {
      if (point.normal.dot(direction) > kParallelCosine)
        offsets_m.push_back(direction.dot(point.position));
    }
    std::ranges::sort(offsets_m);
    for (size_t first = 0; first + min_count < offsets_m.size(); ++first) {
      if (offsets_m[first + min_count] - offsets_m[first] > cell_m) continue;
      const float plane_m = offsets_m[first + min_count / 2];
      for (Point& point : points) {
        if (std::abs(direction.dot(point.position) - plane_m) < 1.3f * cell_m)
          point.is_salient = false;
      }
      first += min_count / 2;
    }
  }
}

}  // namespace

DistanceField::DistanceField(std::vector<Part> parts, const Vector3f& up)
    : cell_m_(parts.front().layer->free.cell_m) {
  absl::flat_hash_set<std::array<int, 3>> taken;
  for (Part& part : parts) {
    std::vector<Point> points = PointsOf(part);
    MarkLargePlanes(points, static_cast<float>(cell_m_));
    for (const Point& point : points) {
      const CellIndex cell = CellAt(point.position.cast<double>(), cell_m_);
      if (taken.insert({cell.x(), cell.y(), cell.z()}).second) points_.push_back(point);
    }
    for (const Eigen::Vector3d& viewpoint : part.viewpoints)
      viewpoints_.emplace_back((part.frame_T_submap * viewpoint).cast<float>());
    spaces_.emplace_back(std::move(part.layer), part.frame_T_submap.inverse());
  }
  directions_ = DirectionsOf(points_, static_cast<size_t>(1 / point_area_m2()) + 1);
  Index();
  MarkLongSurfaces(up);
}

// A strip of ceiling, or a wall that a camera has bent, is no large plane. But it fits itself
// wherever it slides along the way.
void DistanceField::MarkLongSurfaces(const Vector3f& up) {
  constexpr int kSteps = 5;
  constexpr float kStepM = 0.3f;
  std::vector<Vector3f> levels;
  for (const Vector3f& first : directions_) {
    for (const Vector3f& second : directions_) {
      const Vector3f along = first.cross(second).normalized();
      const auto is_same = [&along](const Vector3f& other) {
        return other.dot(along) > kParallelCosine;
      };
      if (std::abs(first.dot(second)) < 0.7f && std::abs(along.dot(up)) < 0.7f &&
          std::ranges::none_of(levels, is_same))
        levels.push_back(along);
    }
  }
  for (Point& point : points_) {
    const auto goes_on = [&](const Vector3f& along) {
      int count = 0;
      for (int step = 1; step <= kSteps; ++step) {
        const Vector3f ahead = point.position + static_cast<float>(step) * kStepM * along;
        const Point* other = Nearest(ahead);
        count += other != nullptr && (other->position - ahead).norm() < 1.5 * cell_m_ &&
                         other->normal.dot(point.normal) > 0.7f
                     ? 1
                     : 0;
      }
      return count >= kSteps - 1;
    };
    point.is_salient = point.is_salient && std::ranges::none_of(levels, goes_on);
  }
}

absl::StatusOr<DistanceField> DistanceField::Of(const GraphView& view, gpu::Device& device,
                                                std::span<const SubmapId> submaps) {
  const Eigen::Isometry3d frame_T_map = view.graph.PoseOf(submaps.front()).inverse();
  std::vector<Part> parts;
  for (const SubmapId id : submaps) {
    const std::optional<SubmapRef> submap = view.map.FindSubmap(id);
    if (!submap) return absl::NotFoundError("the submap has merged with others");
    Part& part = parts.emplace_back(Part{nullptr, frame_T_map * view.graph.PoseOf(id)});
    ASSIGN_OR_RETURN(part.layer, submap->source->Load<OccupancyLayer>(device));
    for (const KeyframeEntry& entry : view.database.KeyframesIn(id))
      part.viewpoints.emplace_back(entry.pose.submap_T_camera.translation());
  }
  return DistanceField(std::move(parts), frame_T_map.linear().col(2).cast<float>());
}

void DistanceField::Index() {
  if (points_.empty()) return;
  Eigen::AlignedBox3d bounds;
  for (const Point& point : points_) bounds.extend(point.position.cast<double>());
  low_ = CellAt(bounds.min(), cell_m_) - kReachCells;
  size_ = CellAt(bounds.max(), cell_m_) + kReachCells + 1 - low_;
  nearest_.assign(size_.prod(), -1);
  std::vector<float> squares(nearest_.size(), INFINITY);
  for (int32_t i = 0; i < std::ssize(points_); ++i) {
    const Eigen::Vector3d position = points_[i].position.cast<double>();
    const CellIndex own = CellAt(position, cell_m_);
    const Vector3f miss = ((CentreOf(own, cell_m_) - position) / cell_m_).cast<float>();
    for (int x = -kReachCells; x <= kReachCells; ++x) {
      for (int y = -kReachCells; y <= kReachCells; ++y) {
        const int64_t middle = OffsetAt(own + CellIndex(x, y, 0));
        for (int z = -kReachCells; z <= kReachCells; ++z) {
          const float square = (miss + Eigen::Vector3i(x, y, z).cast<float>()).squaredNorm();
          if (square >= squares[middle + z]) continue;
          squares[middle + z] = square;
          nearest_[middle + z] = i;
        }
      }
    }
  }
}

// Returns -1 for a cell outside the lattice.
int64_t DistanceField::OffsetAt(const CellIndex& cell) const {
  const CellIndex index = cell - low_;
  if ((index < 0).any() || (index >= size_).any()) return -1;
  return (int64_t{index.x()} * size_.y() + index.y()) * size_.z() + index.z();
}

const Point* DistanceField::Nearest(const Vector3f& position) const {
  const int64_t offset = OffsetAt(CellAt(position.cast<double>(), cell_m_));
  return offset < 0 || nearest_[offset] < 0 ? nullptr : &points_[nearest_[offset]];
}

bool DistanceField::Covers(const Vector3f& position) const {
  return std::ranges::any_of(viewpoints_, [&](const Vector3f& viewpoint) {
    return (viewpoint - position).norm() < kMaxRangeM - kReachCells * cell_m_;
  });
}

bool DistanceField::IsFree(const Vector3f& position) const {
  const Eigen::Vector3d point = position.cast<double>();
  // Beyond the points, a surface would be missing from the field and its cell might pass for free.
  return OffsetAt(CellAt(point, cell_m_)) >= 0 &&
         std::ranges::any_of(spaces_, [&point](const auto& space) {
           return space.first->free.IsFree(space.second * point);
         });
}

}  // namespace voxhub
