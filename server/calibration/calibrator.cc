#include "server/calibration/calibrator.h"

#include <algorithm>
#include <chrono>
#include <utility>

#include "server/calibration/solving.h"
#include "server/sensors/frame.h"

namespace voxhub {
namespace {

// The cost of a round grows with their cube.
constexpr int kMaxViews = 96;
// See PoseDistanceM: a turn of 6 degrees, or less and a step.
constexpr double kSpacingM = 0.15;

Articulation ChainOf(const Articulation& robot, const std::vector<int>& places) {
  Articulation chain{.tree = robot.tree.ChainTo(robot.cameras.front().link),
                     .base = robot.base,
                     .joint_offsets = robot.joint_offsets(places)};
  chain.cameras = {
      {static_cast<int>(chain.tree.links.size()) - 1, robot.cameras.front().link_T_camera}};
  return chain;
}

}  // namespace

Calibrator::Calibrator(const Articulation& articulation, Sensors sensors)
    : sensors_(std::move(sensors)),
      places_(articulation.tree.JointsAbove(articulation.cameras.front().link)),
      chain_(ChainOf(articulation, places_)) {}

void Calibrator::Offer(Images images, const Estimate& estimate) {
  if (images.color.encoding == Encoding::kNone || !estimate.posture) return;
  const Posture& posture = *estimate.posture;
  View view{.images = std::move(images)};
  Eigen::VectorXd positions(places_.size());
  for (int i = 0; i < positions.size(); ++i) {
    const std::optional<double>& measured = posture.measured[places_[i]];
    if (!measured) return;
    positions[i] = chain_.tree.joints[i].Unwound(
        *measured, views_.empty() ? 0 : views_.back()->kinematics.joints[i].value);
    view.kinematics.joints.push_back(
        {positions[i], posture.clock_offset_s, posture.speeds[places_[i]]});
  }
  view.kinematics.odom_T_base = estimate.odom_T_base;
  const Articulation::CameraMount& mount = chain_.cameras.front();
  view.odom_T_camera = view.kinematics.odom_T_base.value_or(Eigen::Isometry3d::Identity()) *
                       chain_.tree.BaseFromLink(mount.link, positions) * mount.link_T_camera;
  if (!views_.empty() &&
      PoseDistanceM(views_.back()->odom_T_camera, view.odom_T_camera) < kSpacingM)
    return;

  views_.push_back(std::make_shared<View>(std::move(view)));
  if (views_.size() > kMaxViews) DropLeastMissed();
  if (++taken_count_ < due_count_ || round_.valid()) return;
  due_count_ = taken_count_ + std::min(2 * taken_count_, 2 * kMaxViews);
  round_ = std::async(std::launch::async, [this, views = views_] { return Solve(views); });
}

void Calibrator::DropLeastMissed() {
  const auto gap_m = [this](size_t i) {
    return PoseDistanceM(views_[i - 1]->odom_T_camera, views_[i + 1]->odom_T_camera);
  };
  size_t least = 1;
  for (size_t i = 2; i + 1 < views_.size(); ++i) least = gap_m(i) < gap_m(least) ? i : least;
  views_.erase(views_.begin() + static_cast<ptrdiff_t>(least));
}

std::optional<Calibration> Calibrator::Take(bool wait) {
  if (!round_.valid() ||
      (!wait && round_.wait_for(std::chrono::seconds(0)) != std::future_status::ready))
    return std::nullopt;
  return round_.get();
}

Calibration Calibrator::Finish() {
  cancelled_ = true;
  round_ = {};
  cancelled_ = false;
  return Solve(views_);
}

Calibration Calibrator::Solve(const Views& views) const {
  std::vector<KinematicMeasurement> measurements;
  std::vector<const ViewObservations*> observations;
  for (const std::shared_ptr<View>& view : views) {
    if (cancelled_) break;
    if (!view->observations) {
      const Images images = std::exchange(view->images, {});
      view->observations = ViewObservations::Of(
          DecodeRawColor(images.color, sensors_).value_or(Image<Rgb>()),
          DecodeImages(images.depth, {}, sensors_, images.mask).value_or(FrameImages()).depth_m,
          sensors_);
    }
    measurements.push_back(view->kinematics);
    observations.push_back(&*view->observations);
  }
  Calibration calibration =
      SolveCalibration(chain_, sensors_, std::move(measurements), observations, cancelled_);
  for (Calibration::Joint& joint : calibration.joints) joint.place = places_[joint.place];
  return calibration;
}

}  // namespace voxhub
