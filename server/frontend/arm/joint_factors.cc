#include "server/frontend/arm/joint_factors.h"

#include "server/frontend/arm/arm_variables.h"

namespace voxhub {
namespace {

double JointOffset(const Values& values, FrameIndex frame, int joint,
                   const EncoderReading& reading) {
  return values.vector(JointPositions(frame))[joint] -
         reading.At(values.scalar(kEncoderTimeOffset)) - values.vector(kEncoderBiases)[joint];
}

// This collects the Jacobian of rows that are weighted sums of joint offsets.
struct OffsetJacobian {
  OffsetJacobian(int64_t rows, const Values& values)
      : J_joints(Eigen::MatrixXd::Zero(rows, values.vector(kEncoderBiases).size())),
        J_time(Eigen::MatrixXd::Zero(rows, 1)) {}

  void Add(int row, int joint, const EncoderReading& reading, double weight) {
    J_joints(row, joint) += weight;
    J_time(row, 0) -= weight * reading.rate;
  }

  void AddTo(Jacobian& jacobian, FrameIndex frame) const {
    jacobian.Add(JointPositions(frame), J_joints);
    jacobian.Add(kEncoderBiases, -J_joints);
    jacobian.Add(kEncoderTimeOffset, J_time);
  }

  Eigen::MatrixXd J_joints;
  Eigen::MatrixXd J_time;
};

}  // namespace

LinearFactor EncoderFactor::Linearize(const Values& values) const {
  LinearFactor linear{Eigen::VectorXd(rows.size())};
  OffsetJacobian jacobian(std::ssize(rows), values);
  for (int i = 0; i < std::ssize(rows); ++i) {
    const auto& [joint, position, weight, backlash] = rows[i];
    const double offset = JointOffset(values, frame, joint, position);
    linear.residual[i] = weight * (offset - std::clamp(offset, -backlash, backlash));
    if (std::abs(offset) >= backlash) jacobian.Add(i, joint, position, weight);
  }
  jacobian.AddTo(linear.jacobian, frame);
  return linear;
}

LinearFactor JointStepFactor::Linearize(const Values& values) const {
  const Eigen::VectorXd moved =
      values.vector(JointPositions(frame)) - values.vector(JointPositions(frame - 1));
  const Eigen::VectorXd& gains = values.vector(kEncoderGains);
  // The norm of noise alone grows with the root of the rows, so beyond six the scale does too.
  const double rows_in_sixes = std::max(static_cast<double>(rows.size()) / 6, 1.0);
  LinearFactor linear{.residual = Eigen::VectorXd(rows.size()),
                      .cauchy_scale = 2 * kDefaultCauchyScale * std::sqrt(rows_in_sixes)};
  OffsetJacobian jacobian(std::ssize(rows), values);
  Eigen::MatrixXd J_gains = jacobian.J_joints;
  for (int i = 0; i < std::ssize(rows); ++i) {
    const auto& [joint, step, weight] = rows[i];
    linear.residual[i] = weight * (moved[joint] - step.At(values.scalar(kEncoderTimeOffset)) -
                                   gains[joint] * step.value);
    jacobian.Add(i, joint, step, weight);
    J_gains(i, joint) = -weight * step.value;
  }
  linear.jacobian.Add(JointPositions(frame), jacobian.J_joints);
  linear.jacobian.Add(JointPositions(frame - 1), -jacobian.J_joints);
  linear.jacobian.Add(kEncoderTimeOffset, jacobian.J_time);
  linear.jacobian.Add(kEncoderGains, J_gains);
  return linear;
}

LinearFactor LimitFactor::Linearize(const Values& values) const {
  const Eigen::VectorXd& positions = values.vector(JointPositions(frame));
  LinearFactor linear{Eigen::VectorXd(rows.size())};
  Eigen::MatrixXd J_joints = Eigen::MatrixXd::Zero(std::ssize(rows), positions.size());
  for (int i = 0; i < std::ssize(rows); ++i) {
    const auto& [joint, lower, upper, sigma] = rows[i];
    linear.residual[i] = (positions[joint] - std::clamp(positions[joint], lower, upper)) / sigma;
    if (linear.residual[i] != 0) J_joints(i, joint) = 1 / sigma;
  }
  if (!linear.residual.isZero(0)) linear.jacobian.Add(JointPositions(frame), J_joints);
  return linear;
}

LinearFactor ElasticFactor::Linearize(const Values& values) const {
  const Eigen::VectorXd& angles = values.vector(kElasticAngles);
  const double sine = weight * std::sin(angles[pair]);
  const double cosine = weight * std::cos(angles[pair]);
  const double a = JointOffset(values, frame, first, first_position);
  const double b = JointOffset(values, frame, second, second_position);
  LinearFactor linear{.residual = Eigen::VectorXd::Constant(1, a * sine - b * cosine),
                      .cauchy_scale = kDefaultCauchyScale};
  OffsetJacobian jacobian(1, values);
  jacobian.Add(0, first, first_position, sine);
  jacobian.Add(0, second, second_position, -cosine);
  jacobian.AddTo(linear.jacobian, frame);
  linear.jacobian.Add(kElasticAngles,
                      (a * cosine + b * sine) * Eigen::RowVectorXd::Unit(angles.size(), pair));
  return linear;
}

}  // namespace voxhub
