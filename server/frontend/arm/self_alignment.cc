#include "server/frontend/arm/self_alignment.h"

#include <algorithm>
#include <cmath>
#include <map>
#include <optional>

#include "server/estimation/hessian_factor.h"
#include "server/frontend/arm/arm_variables.h"

namespace voxhub {
namespace {

using Eigen::Vector3f;

// A reading belongs to a link if it is within a gate of it. That starts as wide as the link's pose
// is uncertain, and narrows with each iteration.
constexpr float kWidestGateM = 0.15f;
constexpr float kLeastFirstGateM = 0.025f;
constexpr float kLastGateM = 0.012f;
constexpr float kNarrowing = 0.8f;
constexpr int kMaxIterations = 16;
constexpr double kSettledRad = 0.001;
// Of the samples across an image.
constexpr int kColumns = 160;
// As for the model, an image counts as so many readings.
constexpr double kIndependentPixels = 1000;
// Of a URDF's shapes against the robot's.
constexpr float kShapeSigmaM = 0.003f;
// This is the cosine between the normals of a reading and of the link. It keeps the table off the
// base.
constexpr float kMinFacing = 0.5f;
constexpr int kMinSamples = 12;

// Towards the camera. Nothing at an edge.
std::optional<Vector3f> NormalAt(const SelfFilter& view, int x, int y, int stride) {
  constexpr float kMaxSlope = 4;
  const Image<float>& depth_m = *view.depth_m;
  if (x < stride || y < stride || x + stride >= depth_m.width || y + stride >= depth_m.height)
    return std::nullopt;
  const float z = depth_m.at(x, y);
  const float max_step_m = kMaxSlope * z * static_cast<float>(stride) / view.sensors->camera.fx;
  for (const float other : {depth_m.at(x - stride, y), depth_m.at(x + stride, y),
                            depth_m.at(x, y - stride), depth_m.at(x, y + stride)}) {
    if (other == 0 || std::abs(other - z) > max_step_m) return std::nullopt;
  }
  return (view.PointAt(x, y + stride) - view.PointAt(x, y - stride))
      .cross(view.PointAt(x + stride, y) - view.PointAt(x - stride, y))
      .normalized();
}

// This is a reading, and the point of the link geometry that is closest to it.
struct LinkMatch {
  float distance_m = INFINITY;
  const LinkGeometry::Part* part = nullptr;
  Vector3f point;
  Vector3f normal;
  Vector3f link_point = Vector3f::Zero();  // All in the camera's frame.
  Vector3f link_normal = Vector3f::Zero();
};

// Each reading is first lifted along its normal, so that it finds a side of the link that faces its
// way, even from within it.
std::vector<LinkMatch> MatchReadings(const Articulation& articulation, const SelfFilter& view,
                                     const Values& values, const std::vector<float>& gates_m,
                                     int stride) {
  Image<int> places(view.depth_m->width / stride + 1, view.depth_m->height / stride + 1, -1);
  std::vector<LinkMatch> matches;
  for (const SelfFilter::Part& part : view.Parts(articulation, values)) {
    const float gate_m = gates_m[part.shape->link];
    view.ForReadingsNear(part, gate_m, stride, [&](int x, int y, const Vector3f& point) {
      int& place = places.at(x / stride, y / stride);
      if (place < 0) {
        place = static_cast<int>(matches.size());
        matches.push_back(
            {.point = point, .normal = NormalAt(view, x, y, stride).value_or(Vector3f::Zero())});
      }
      LinkMatch& match = matches[place];
      if (match.normal.isZero(0)) return;
      const Vector3f lifted = point + gate_m / 2 * match.normal;
      const ClosestPoint closest = part.shape->At(part.part_T_camera * lifted);
      if (closest.distance_m - gate_m / 2 >= match.distance_m) return;
      match.distance_m = closest.distance_m - gate_m / 2;
      match.part = part.shape;
      match.link_normal = part.part_T_camera.linear().transpose() * closest.normal;
      match.link_point = lifted - closest.distance_m * match.link_normal;
    });
  }
  return matches;
}

// Point to plane, under a Tukey loss that ends at the gate.
FactorGraph FactorsOf(const Articulation& articulation, const SelfFilter& view,
                      const Values& values, const std::vector<float>& gates_m) {
  const int stride = std::max(view.depth_m->width / kColumns, 1);
  const double worth =
      kIndependentPixels * stride * stride / static_cast<double>(view.depth_m->pixels.size());
  std::map<int, std::pair<NormalEquations6, int>> sums;
  for (const LinkMatch& match : MatchReadings(articulation, view, values, gates_m, stride)) {
    if (match.part == nullptr || match.part->stands_in ||
        match.normal.dot(match.link_normal) < kMinFacing)
      continue;
    const float noise_m = view.sensors->noise.SigmaM(match.point.z());
    const float reach_m = gates_m[match.part->link] + 2 * noise_m;
    const double closeness =
        1 - (match.point - match.link_point).squaredNorm() / (reach_m * reach_m);
    if (closeness <= 0) continue;
    Vector6d slope;
    slope << match.link_normal.cast<double>(), match.point.cross(match.link_normal).cast<double>();
    const double weight =
        worth * closeness * closeness / (noise_m * noise_m + kShapeSigmaM * kShapeSigmaM);
    auto& [sum, count] = sums[match.part->link];
    sum.hessian += weight * slope * slope.transpose();
    sum.gradient += weight * match.link_normal.dot(match.point - match.link_point) * slope;
    ++count;
  }
  FactorGraph factors;
  for (const auto& [link, sum] : sums) {
    if (sum.second < kMinSamples) continue;
    const Extrinsics part = LinkExtrinsics(articulation, {link});
    factors.emplace_back(HessianFactor(view.frame, sum.first,
                                       part.body_T_sensor(values, view.frame).inverse() *
                                           view.camera.body_T_sensor(values, view.frame),
                                       view.camera, part));
  }
  return factors;
}

}  // namespace

FactorGraph AlignToSelf(const Articulation& articulation, std::span<const SelfFilter> views,
                        FixedLagSmoother& smoother, const FactorGraph& factors, FrameIndex frame) {
  smoother.Step(factors);
  std::vector<std::vector<float>> gates_m;
  for (const SelfFilter& view : views) {
    for (float& gate_m : gates_m.emplace_back(view.LinkSigmasM(articulation, smoother)))
      gate_m = std::clamp(3 * gate_m, kLeastFirstGateM, kWidestGateM);
  }
  FactorGraph body;
  for (int iteration = 0; iteration < kMaxIterations; ++iteration) {
    body.clear();
    float widest_m = 0;
    for (size_t i = 0; i < views.size(); ++i) {
      for (Factor& factor : FactorsOf(articulation, views[i], smoother.values(), gates_m[i]))
        body.push_back(std::move(factor));
      widest_m = std::max(widest_m, std::ranges::max(gates_m[i]));
      for (float& gate_m : gates_m[i]) gate_m = std::max(kNarrowing * gate_m, kLastGateM);
    }
    if (body.empty() && iteration == 0) break;
    FactorGraph all = factors;
    all.insert(all.end(), body.begin(), body.end());
    Values before = smoother.values();
    before.EraseIf(
        [frame](const Key& key) { return key != BodyPose(frame) && key != JointPositions(frame); });
    smoother.Step(all);
    const double step = before.Local(smoother.values()).norm();
    if (step < kSettledRad && widest_m <= kLeastFirstGateM) break;
  }
  return body;
}

}  // namespace voxhub
