#include "server/frontend/motion_prior.h"

#include <algorithm>

#include "server/geometry/eigendecomposition.h"

namespace voxhub {

Vector6d MotionPrior::BodyMotion(const Values& values) const {
  Vector6d motion = Local(base.part.body_T_sensor(values, base.frame - 1) * Retract(base.motion) *
                          base.part.body_T_sensor(values, base.frame).inverse());
  if (translation) motion.head<3>() = *translation;
  if (rotation) motion.tail<3>() = *rotation;
  return motion;
}

Matrix6d MotionPrior::BodyCovariance(const Values& values) const {
  Matrix6d through_base = base.sqrt_information.transpose() * base.sqrt_information;
  if (!step_sigmas.empty()) {
    const PoseExpression base_T_body = base.part.InBody(values, base.frame).Inverse();
    Matrix6d covariance = TransformCovariance(base_T_body.pose.inverse(), Inverted(through_base));
    const Eigen::MatrixXd jacobian = base_T_body.jacobian.ToMatrix(6, values);
    for (const auto& [key, sigmas] : step_sigmas) {
      for (int i = 0; i < sigmas.size(); ++i) {
        const Vector6d root = sigmas[i] * jacobian.col(values.at(key).offset + i);
        covariance += root * root.transpose();
      }
    }
    through_base = Inverted(covariance);
  }
  return Inverted(through_base + information);
}

Vector6d VelocityOf(const Vector6d& motion, double elapsed_s) {
  // Stamps that come in bursts would make a tiny step look fast.
  constexpr double kMinIntervalS = 0.01;
  return motion / std::max(elapsed_s, kMinIntervalS);
}

RelativePoseFactor ConstantVelocityFactor(FrameIndex frame, const Vector6d& velocity,
                                          double elapsed_s, const FrontendOptions& options) {
  // No velocity holds for longer than this.
  constexpr double kMaxExtrapolationS = 0.5;
  const Vector6d sigmas = PerAxis(options.linear_velocity_sigma, options.angular_velocity_sigma) *
                          std::clamp(elapsed_s, 0.01, 1.0);
  // Now and then a hand changes its speed by far more than the sigmas, so the loss is narrow.
  return {.frame = frame,
          .motion = velocity * (elapsed_s < kMaxExtrapolationS ? elapsed_s : 0),
          .sqrt_information = sigmas.cwiseInverse().asDiagonal(),
          .cauchy_scale = 1};
}

}  // namespace voxhub
