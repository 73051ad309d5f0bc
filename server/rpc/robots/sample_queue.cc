#include "server/rpc/robots/sample_queue.h"

#include <map>
#include <utility>

#include "absl/strings/str_format.h"
#include "proto/status/errors.h"
#include "proto/status/macros.h"
#include "server/geometry/eigendecomposition.h"
#include "server/rpc/messages/messages.h"

namespace voxhub {
namespace {

// Half a minute at 1 kHz, for a robot that sends samples and no frames.
constexpr size_t kMaxSamples = 30'000;

absl::StatusOr<Matrix6d> CovarianceOf(const v1::OdometrySample& message) {
  // Robots mark what they do not measure with a huge variance. More would drown the rest.
  constexpr double kMaxVariance = 1e9;
  if (message.motion_covariance_size() != 36) {
    return Invalid("it has ", message.motion_covariance_size(), " entries, not 36");
  }
  const Matrix6d covariance(message.motion_covariance().data());
  if (!covariance.allFinite() || covariance.cwiseAbs().maxCoeff() > kMaxVariance) {
    return Invalid("it holds NaN, or an entry above 1e9");
  }
  if (!covariance.isApprox(covariance.transpose(), 1e-6)) return Invalid("it is not symmetric");
  // As correlations, since the variances may differ by many orders.
  const Vector6d scale = covariance.diagonal().array().rsqrt();
  if (!scale.allFinite() ||
      Eigendecompose(scale.asDiagonal() * covariance * scale.asDiagonal()).values[0] < 1e-9) {
    return Invalid("it is not positive definite");
  }
  return covariance;
}

}  // namespace

SampleQueue::SampleQueue(const Sensors& sensors, const Articulation* articulation)
    : articulation_(articulation),
      takes_odometry_(articulation != nullptr ? articulation->base != Articulation::Base::kFixed
                                              : sensors.base_T_camera.has_value()),
      takes_imu_(sensors.camera_T_imu) {}

std::optional<std::string> SampleQueue::Add(const v1::Samples& samples) {
  std::string complaint;
  int faults = 0;
  const auto add_all = [&](const char* sensor, const auto& messages) {
    for (const auto& message : messages) {
      absl::Status status = Add(message);
      if (status.ok()) status = CheckStep(sensor, message.stamp_ns());
      if (status.ok() || ++faults > 1) continue;
      complaint = absl::StrFormat("%s at %.6f s: %s", sensor, ToSeconds(message.stamp_ns()),
                                  status.message());
    }
  };
  add_all("odometry", samples.odometry());
  add_all("the IMU sample", samples.imu());
  add_all("the joint sample", samples.joints());
  if (faults == 0) return std::nullopt;
  if (faults > 1) absl::StrAppend(&complaint, " (and ", faults - 1, " more samples)");
  return complaint;
}

absl::Status SampleQueue::CheckStep(absl::string_view sensor, int64_t stamp_ns) {
  constexpr double kMaxStepS = 60;
  const auto last = last_stamps_ns_.try_emplace(sensor, stamp_ns).first;
  const double step_s = ToSeconds(stamp_ns - std::exchange(last->second, stamp_ns));
  if (std::abs(step_s) < kMaxStepS) return absl::OkStatus();
  return Invalid("its stamp is ", step_s, " s from that of the sample before");
}

absl::Status SampleQueue::Add(const v1::OdometrySample& message) {
  RETURN_IF_ERROR(CheckStamp(message.stamp_ns()));
  OdometrySample sample{.stamp_ns = message.stamp_ns(), .reset = message.reset()};
  ASSIGN_OR_RETURN(sample.odom_T_base, FromProto(message.odom_t_base()));
  if (!takes_odometry_) {
    return Invalid(articulation_ != nullptr
                       ? "odometry needs a base that is planar or free, and this one is fixed"
                       : "odometry needs base_T_camera among the sensors");
  }
  absl::Status status;
  if (!message.motion_covariance().empty()) {
    const absl::StatusOr<Matrix6d> covariance = CovarianceOf(message);
    if (covariance.ok()) sample.motion_covariance = *covariance;
    status = Within("the pose is used, but not its covariance", covariance.status());
  }
  Keep(sample);
  return status;
}

absl::Status SampleQueue::Add(const v1::ImuSample& message) {
  // In rad/s and m/s^2, beyond the range of any IMU.
  constexpr double kMaxReading = 2000;
  if (!takes_imu_) return Invalid("an IMU needs camera_T_imu among the sensors");
  RETURN_IF_ERROR(CheckStamp(message.stamp_ns()));
  const ImuSample sample{message.stamp_ns(), FromProto(message.angular_velocity()),
                         FromProto(message.linear_acceleration())};
  if (!(sample.angular_velocity.norm() + sample.specific_force.norm() < kMaxReading)) {
    return Invalid("it holds NaN or a huge reading; the units are rad/s and m/s^2");
  }
  Keep(sample);
  return absl::OkStatus();
}

absl::Status SampleQueue::Add(const v1::JointSample& message) {
  constexpr int kMaxNames = 512;
  if (articulation_ == nullptr) return Invalid("joints need an articulation among the sensors");
  RETURN_IF_ERROR(CheckStamp(message.stamp_ns()));
  if (message.names_size() != message.positions_size() || message.names_size() > kMaxNames) {
    return Invalid("it has ", message.names_size(), " names and ", message.positions_size(),
                   " positions; they must be as many, and at most ", kMaxNames);
  }
  const KinematicTree& tree = articulation_->tree;
  std::map<int, double> positions;
  absl::Status unknown;
  for (int i = 0; i < message.names_size(); ++i) {
    const absl::StatusOr<std::optional<int>> found = tree.FindJoint(message.names(i));
    unknown.Update(found.status());
    const std::optional<int> joint = found.value_or(std::nullopt);
    if (!joint) continue;
    // One in the wrong unit casts doubt on those that merely happen to be within their limits.
    RETURN_IF_ERROR(tree.joints[*joint].Check(message.positions(i)));
    positions[*joint] = message.positions(i);
  }
  Keep(JointSample{message.stamp_ns(), {positions.begin(), positions.end()}});
  // A robot may well report joints that its URDF leaves out, and then does so in every sample.
  if (unknown.ok() || std::exchange(told_of_unknown_joint_, true)) return absl::OkStatus();
  return Within("unknown joints are ignored", unknown);
}

void SampleQueue::Keep(const Sample& sample) {
  const absl::MutexLock lock(&mutex_);
  if (samples_.size() == kMaxSamples) samples_.pop_front();
  samples_.push_back(sample);
  ++count_;
}

uint64_t SampleQueue::count() const {
  const absl::MutexLock lock(&mutex_);
  return count_;
}

std::vector<Sample> SampleQueue::TakeUntil(uint64_t count) {
  const absl::MutexLock lock(&mutex_);
  std::vector<Sample> taken;
  for (; !samples_.empty() && count_ - samples_.size() < count; samples_.pop_front()) {
    taken.push_back(samples_.front());
  }
  return taken;
}

}  // namespace voxhub
