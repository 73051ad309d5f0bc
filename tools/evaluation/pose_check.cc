#include "tools/evaluation/pose_check.h"

#include <algorithm>
#include <cmath>
#include <vector>

#include "absl/strings/str_format.h"
#include "tools/recording/pose_history.h"

namespace voxhub {
namespace {

struct DepthPair {
  std::array<int64_t, 2> stamps_ns;
  std::vector<Eigen::Vector3d> points;  // They are a sample of the first frame's.
  Image<uint16_t> depth;                // This is the second frame's.
  Trajectory poses;                     // These are the given ones around both stamps.
};

std::optional<DepthPair> PairOf(const Recording& recording, const Trajectory& poses, size_t first,
                                size_t second) {
  constexpr int kPointsAcross = 20;
  const absl::StatusOr<Image<uint16_t>> from = recording.LoadDepth(recording.frames[first].depth);
  const absl::StatusOr<Image<uint16_t>> to = recording.LoadDepth(recording.frames[second].depth);
  if (!from.ok() || !to.ok()) return std::nullopt;
  DepthPair pair{{recording.FileStamp(recording.frames[first].depth.stamp_ns),
                  recording.FileStamp(recording.frames[second].depth.stamp_ns)},
                 {},
                 *to};
  const client::Camera& c = recording.sensors.camera;
  const int step = std::max(c.width / kPointsAcross, 1);
  for (int v = step / 2; v < c.height; v += step) {
    for (int u = step / 2; u < c.width; u += step) {
      const double z = from->at(u, v) / recording.sensors.depth_units_per_m;
      if (z > 0 && from->at(u, v) < UINT16_MAX)
        pair.points.emplace_back(z * (u - c.cx) / c.fx, z * (v - c.cy) / c.fy, z);
    }
  }
  for (const int64_t stamp_ns : pair.stamps_ns) {
    const auto next = std::ranges::lower_bound(poses, stamp_ns, {}, &StampedPose::stamp_ns);
    pair.poses.insert(pair.poses.end(), next - std::min<ptrdiff_t>(next - poses.begin(), 2),
                      next + std::min<ptrdiff_t>(poses.end() - next, 2));
  }
  return pair;
}

// Their frames are far enough apart to show the motion, and near enough to overlap.
std::vector<DepthPair> PairsOf(const Recording& recording, const Trajectory& poses) {
  constexpr size_t kPairs = 10;
  constexpr int64_t kApartNs = 300'000'000;
  const std::vector<RecordedFrame>& frames = recording.frames;
  std::vector<DepthPair> pairs;
  for (size_t first = 0; first + 1 < frames.size(); first += frames.size() / kPairs + 1) {
    size_t second = first + 1;
    while (second + 1 < frames.size() &&
           frames[second + 1].depth.stamp_ns - frames[first].depth.stamp_ns <= kApartNs)
      ++second;
    if (std::optional<DepthPair> pair = PairOf(recording, poses, first, second))
      pairs.push_back(*std::move(pair));
  }
  return pairs;
}

struct Fit {
  double agreeing = 0;  // These two are shares of all points.
  double in_view = 0;
};

Fit FitOf(const std::vector<DepthPair>& pairs, const client::Sensors& sensors,
          const PoseConvention& convention) {
  const client::Camera& c = sensors.camera;
  Fit fit;
  double count = 0;
  for (const DepthPair& pair : pairs) {
    PoseHistory history;
    for (const auto& [stamp_ns, pose] : pair.poses)
      history.Add(stamp_ns, convention.Apply(pose, sensors.base_T_camera));
    const std::optional<Eigen::Isometry3d> map_T_first = history.At(pair.stamps_ns[0]);
    const std::optional<Eigen::Isometry3d> map_T_second = history.At(pair.stamps_ns[1]);
    if (!map_T_first || !map_T_second) continue;
    const Eigen::Isometry3d second_T_first = map_T_second->inverse() * *map_T_first;
    for (const Eigen::Vector3d& point : pair.points) {
      ++count;
      const Eigen::Vector3d p = second_T_first * point;
      const double u = std::round(c.fx * p.x() / p.z() + c.cx);
      const double v = std::round(c.fy * p.y() / p.z() + c.cy);
      if (!(p.z() > 0 && u >= 0 && v >= 0 && u < c.width && v < c.height)) continue;
      const double z =
          pair.depth.at(static_cast<int>(u), static_cast<int>(v)) / sensors.depth_units_per_m;
      fit.in_view += z > 0 ? 1 : 0;
      // This allows for the noise of a camera, and for poses from motion capture.
      fit.agreeing += std::abs(z - p.z()) < 0.01 + 0.01 * z ? 1 : 0;
    }
  }
  return count > 0 ? Fit{fit.agreeing / count, fit.in_view / count} : Fit{1, 1};
}

// Returns the more usual ones first.
std::vector<PoseConvention> AllConventions(bool has_base) {
  std::vector<std::string> frames = {"RDF", "RUB", "FLU", "FRD", "RUF", "FRU"};
  if (has_base) frames.insert(frames.begin() + 1, "base");
  for (const char x : std::string("RDFLUB")) {
    for (const char y : std::string("RDFLUB")) {
      for (const char z : std::string("RDFLUB")) frames.push_back({x, y, z});
    }
  }
  std::vector<PoseConvention> conventions;
  for (const std::string& frame : frames) {
    for (const char* unit : {"m", "mm", "cm", "dm", "in", "ft", "km"}) {
      for (const char* more : {"", "inverse", "wxyz", "inverse wxyz"}) {
        if (const auto parsed = PoseConvention::Parse(absl::StrCat(frame, " ", unit, " ", more));
            parsed.ok())
          conventions.push_back(*parsed);
      }
    }
  }
  return conventions;
}

}  // namespace

std::optional<std::string> CheckPoses(const Recording& recording, const Trajectory& poses,
                                      const PoseConvention& given) {
  // Among so many conventions, one fits a little better by chance.
  constexpr double kMinLead = 0.02;
  constexpr double kMinGain = 0.12;
  constexpr double kMinAgreement = 0.4;
  const std::vector<DepthPair> pairs = PairsOf(recording, poses);
  const Fit fit = FitOf(pairs, recording.sensors, given);
  PoseConvention best = given;
  double best_share = fit.agreeing;
  for (const PoseConvention& convention :
       AllConventions(recording.sensors.base_T_camera.has_value())) {
    const double share = FitOf(pairs, recording.sensors, convention).agreeing;
    if (share < best_share + kMinLead) continue;
    best = convention;
    best_share = share;
  }
  const std::string lead = absl::StrFormat(
      "the poses do not fit the depth of %s: %.0f%% of it agrees from frame to frame",
      recording.name, 100 * fit.agreeing);
  if (best_share > fit.agreeing + kMinGain && best_share > kMinAgreement) {
    return absl::StrFormat("%s, and %.0f%% would with --pose-convention %s%s", lead,
                           100 * best_share, best.Words(),
                           best.axes == "RUB" ? ", which are OpenGL's axes" : "");
  }
  if (fit.agreeing > kMinAgreement * fit.in_view) return std::nullopt;
  return lead +
         ", and no convention does much better; they must be the optical frame's, on the same "
         "clock and in the depth's unit";
}

}  // namespace voxhub
