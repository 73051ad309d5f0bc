#include "server/map/layers/laser_grid.h"

#include <algorithm>
#include <cmath>
#include <map>

namespace voxhub {
namespace {

using Eigen::Vector2f;

constexpr int kHitLogOdds = 3;
constexpr int kMissLogOdds = -2;
constexpr int kMaxLogOdds = 12;
// A ray is trusted only so far, since a small tilt takes it out of the plane.
constexpr float kMaxRayM = 40;

// Calls `visit` with points a cell apart along a ray, until `margin_m` before its end. Returns
// whether `visit` has stopped it, by returning true.
template <typename Visit>
bool MarchRay(const Vector2f& from, const Vector2f& to, float margin_m, const Visit& visit) {
  const Vector2f direction = (to - from).normalized();
  const float step_m = LaserGrid::kCellM / std::max(direction.cwiseAbs().maxCoeff(), 0.5f);
  const auto count = static_cast<int>((std::min((to - from).norm(), kMaxRayM) - margin_m) / step_m);
  for (int i = 0; i <= count; ++i) {
    if (visit(Vector2f(from + static_cast<float>(i) * step_m * direction))) return true;
  }
  return false;
}

}  // namespace

Vector2f LaserGrid::Hit::Normal() const {
  constexpr float kMinAgreement = 0.3f;
  return mean_normal.norm() < kMinAgreement ? Vector2f::Zero() : mean_normal.normalized();
}

LaserGrid::LaserGrid(const Scan& scan, const Eigen::Isometry3d& submap_T_scanner)
    : submap_T_plane_(submap_T_scanner), height_m_(scan.base_T_scanner.translation().z()) {
  submap_T_plane_.linear() *= scan.base_T_scanner.linear().transpose();
}

bool LaserGrid::Holds(const Eigen::Isometry3d& submap_T_scanner, double slack_m) const {
  // This is a tilt of 13 degrees.
  constexpr double kMinCosine = 0.975;
  const Eigen::Isometry3d plane_T_scanner = submap_T_plane_.inverse() * submap_T_scanner;
  return std::abs(plane_T_scanner(2, 2)) > kMinCosine && std::abs(plane_T_scanner(2, 3)) < slack_m;
}

LaserGrid::Index LaserGrid::IndexOf(const Vector2f& point) {
  const Eigen::Array2f cell = (point.array() / kCellM).min(1e8f).max(-1e8f);
  const Eigen::Array2i index =
      cell.cast<int>() - (cell < cell.cast<int>().cast<float>()).cast<int>();
  return {index.x(), index.y()};
}

LaserGrid::Block& LaserGrid::BlockAt(Index block) {
  const auto [found, is_new] = blocks_.try_emplace(block);
  if (is_new) {
    const Vector2f corner(block.first, block.second);
    bounds_.extend(kSide * kCellM * corner).extend(kSide * kCellM * (corner + Vector2f::Ones()));
  }
  return found->second;
}

void LaserGrid::Integrate(const Scan& scan, const Eigen::Isometry3d& submap_T_scanner) {
  // A point that is farther from the plane may be of the floor.
  constexpr float kMaxHeightM = 0.3f;
  scan_count_ = scan_count_ % UINT8_MAX + 1;
  const Eigen::Isometry3f plane_T_scanner =
      (submap_T_plane_.inverse() * submap_T_scanner).cast<float>();
  std::vector<Vector2f> ends;
  for (size_t i = 0; i < scan.points.size(); ++i) {
    const Eigen::Vector3f point = plane_T_scanner * scan.points[i];
    if (std::abs(point.z()) > kMaxHeightM) continue;
    AddHit(ends.emplace_back(point.head<2>()),
           plane_T_scanner.linear().topLeftCorner<2, 2>() * scan.normals[i]);
  }
  for (const Vector2f& end : ends) AddMisses(plane_T_scanner.translation().head<2>(), end);
}

void LaserGrid::AddHit(const Vector2f& point, const Vector2f& normal) {
  // The mean then stops following, so that a wall does not creep with the pose.
  constexpr int kMaxCount = 60;
  const Index cell = IndexOf(point);
  Block& block = BlockAt(BlockOf(cell));
  int8_t& log_odds = block.log_odds[OffsetOf(cell)];
  const auto [place, is_new] = hit_places_.try_emplace(cell, hits_.size());
  Hit& hit = is_new ? hits_.emplace_back() : hits_[place->second];
  if (log_odds <= -kMaxLogOdds) hit.count = 0;
  if (std::exchange(block.scans[OffsetOf(cell)], scan_count_) != scan_count_)
    log_odds = static_cast<int8_t>(std::min(log_odds + kHitLogOdds, kMaxLogOdds));
  if (hit.count == kMaxCount) return;
  const float rate = 1 / static_cast<float>(++hit.count);
  hit.mean += rate * (point - hit.mean);
  hit.mean_normal += rate * (normal - hit.mean_normal);
}

std::optional<float> LaserGrid::DepthBehind(Index cell, const Vector2f& point) const {
  const auto place = hit_places_.find(cell);
  if (place == hit_places_.end()) return std::nullopt;
  const Hit& hit = hits_[place->second];
  if (hit.Normal().isZero(0)) return std::nullopt;
  return hit.Normal().dot(hit.mean - point);
}

void LaserGrid::AddMisses(const Vector2f& from, const Vector2f& to) {
  Index last(INT32_MAX, 0);
  Block* block = nullptr;
  MarchRay(from, to, 2 * kCellM, [&](const Vector2f& point) {
    const Index cell = IndexOf(point);
    if (block == nullptr || BlockOf(cell) != last) block = &BlockAt(last = BlockOf(cell));
    int8_t& log_odds = block->log_odds[OffsetOf(cell)];
    if (block->scans[OffsetOf(cell)] == scan_count_) return false;
    // A ray that grazes a wall passes through its cells.
    if (log_odds > 0 && std::abs(DepthBehind(cell, to).value_or(INFINITY)) < 1.5f * kCellM)
      return false;
    block->scans[OffsetOf(cell)] = scan_count_;
    log_odds = static_cast<int8_t>(std::max(log_odds + kMissLogOdds, -kMaxLogOdds));
    if (log_odds == 0) log_odds = -1;
    return false;
  });
}

bool LaserGrid::Erase(absl::FunctionRef<bool(const Eigen::Vector3d&)> test) {
  bool has_erased = false;
  for (const Hit& hit : Occupied()) {
    if (!test(submap_T_plane_ * Eigen::Vector3d(hit.mean.x(), hit.mean.y(), 0))) continue;
    const Index cell = IndexOf(hit.mean);
    BlockAt(BlockOf(cell)).log_odds[OffsetOf(cell)] = 0;
    has_erased = true;
  }
  return has_erased;
}

int LaserGrid::LogOddsAt(const Vector2f& point) const {
  if (!bounds_.contains(point)) return 0;
  const Index cell = IndexOf(point);
  const auto block = blocks_.find(BlockOf(cell));
  return block == blocks_.end() ? 0 : block->second.log_odds[OffsetOf(cell)];
}

int LaserGrid::VoteAt(const Vector2f& point) const {
  for (const float x : {0.0f, -kCellM, kCellM}) {
    for (const float y : {0.0f, -kCellM, kCellM}) {
      if (LogOddsAt(point + Vector2f(x, y)) > 0) return 1;
    }
  }
  return LogOddsAt(point) < 0 ? -1 : 0;
}

bool LaserGrid::IsBlocked(const Vector2f& from, const Vector2f& to) const {
  constexpr float kMinDepthM = 0.3f;
  return MarchRay(from, to, kMinDepthM, [&](const Vector2f& point) {
    return LogOddsAt(point) > kHitLogOdds && DepthBehind(IndexOf(point), to) > kMinDepthM;
  });
}

std::vector<LaserGrid::Hit> LaserGrid::Occupied() const {
  std::vector<Hit> occupied;
  std::ranges::copy_if(hits_, std::back_inserter(occupied),
                       [this](const Hit& hit) { return LogOddsAt(hit.mean) > 0; });
  return occupied;
}

std::vector<LaserGrid::Hit> LaserGrid::OccupiedIn(const Eigen::AlignedBox3d& box) const {
  const Index low = BlockOf(IndexOf(box.min().head<2>().cast<float>().cwiseMax(bounds_.min())));
  const Index high = BlockOf(IndexOf(box.max().head<2>().cast<float>().cwiseMin(bounds_.max())));
  std::vector<Hit> occupied;
  for (int x = low.first; x <= high.first; ++x) {
    for (int y = low.second; y <= high.second; ++y) {
      const auto block = blocks_.find(Index(x, y));
      for (int offset = 0; block != blocks_.end() && offset < kSide * kSide; ++offset) {
        if (block->second.log_odds[offset] <= 0) continue;
        const auto place =
            hit_places_.find(Index(kSide * x + offset / kSide, kSide * y + offset % kSide));
        if (place != hit_places_.end()) occupied.push_back(hits_[place->second]);
      }
    }
  }
  return occupied;
}

Eigen::AlignedBox3d LaserGrid::Bounds() const {
  if (bounds_.isEmpty()) return {};
  return Eigen::AlignedBox3d(Eigen::Vector3d(bounds_.min().x(), bounds_.min().y(), -kCellM),
                             Eigen::Vector3d(bounds_.max().x(), bounds_.max().y(), kCellM))
      .transformed(submap_T_plane_);
}

void LaserGrid::Encode(std::span<BytePlane, kPlaneCount> planes) const {
  const std::vector<Hit> occupied = Occupied();
  for (const double number : submap_T_plane_.affine().reshaped()) planes[0].PutWhole(number);
  planes[0].PutWhole(height_m_);
  planes[0].PutWhole(
      std::array{static_cast<uint32_t>(blocks_.size()), static_cast<uint32_t>(occupied.size())});
  for (const auto& [index, block] : std::map(blocks_.begin(), blocks_.end())) {
    planes[0].PutWhole(std::array{index.first, index.second});
    planes[1].PutWhole(block.log_odds);
  }
  for (const auto& [mean, normal, count] : occupied) {
    planes[2].PutWhole(std::array{mean.x(), mean.y()});
    for (const float lean : normal) planes[2].Put(static_cast<int>(std::lround(INT8_MAX * lean)));
    planes[2].Put(count);
  }
}

bool LaserGrid::Decode(std::span<BytePlane, kPlaneCount> planes) {
  constexpr float kFarthestM = 5000;
  for (int i = 0; i < 12; ++i) submap_T_plane_(i % 3, i / 3) = planes[0].TakeWhole<double>();
  height_m_ = planes[0].TakeWhole<double>();
  const auto [block_count, hit_count] = planes[0].TakeWhole<std::array<uint32_t, 2>>();
  for (uint32_t i = 0; i < block_count; ++i) {
    const auto [x, y] = planes[0].TakeWhole<std::array<int, 2>>();
    if (!planes[1].has_more() || Vector2f(x, y).norm() * kSide * kCellM > kFarthestM) return false;
    BlockAt({x, y}).log_odds = planes[1].TakeWhole<decltype(Block::log_odds)>();
  }
  for (uint32_t i = 0; i < hit_count; ++i) {
    if (!planes[2].has_more()) return false;
    Hit& hit = hits_.emplace_back();
    for (float& coordinate : hit.mean) coordinate = planes[2].TakeWhole<float>();
    for (float& lean : hit.mean_normal)
      lean = static_cast<float>(planes[2].TakeWhole<int8_t>()) / INT8_MAX;
    hit.count = planes[2].Take();
    if (!(hit.mean.norm() < kFarthestM)) return false;
    hit_places_[IndexOf(hit.mean)] = i;
  }
  return submap_T_plane_.linear().isUnitary(1e-4) &&
         submap_T_plane_.translation().norm() < kFarthestM && std::abs(height_m_) < kFarthestM;
}

}  // namespace voxhub
