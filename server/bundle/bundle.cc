#include "server/bundle/bundle.h"

#include <tbb/parallel_for.h>

#include <Eigen/Cholesky>
#include <Eigen/SparseCholesky>
#include <algorithm>
#include <numeric>

#include "server/geometry/eigendecomposition.h"

namespace voxhub {
namespace {

using Eigen::MatrixXd;
using Eigen::VectorXd;

constexpr int kCalibrationSize = CameraCalibration::kCount;

}  // namespace

// These are the normal equations of a bundle, as blocks. A view's variable is its pose and then its
// velocity.
class Bundle::System {
 public:
  explicit System(const Bundle& bundle) : bundle_(bundle) {
    int size = 0;
    for (const auto& [id, view] : bundle.views)
      view_offsets_[id] = std::exchange(size, size + kViewSize);
    for (const auto& [id, camera] : bundle.cameras)
      camera_offsets_[id] = std::exchange(size, size + kCalibrationSize);
    gradient_.setZero(size);
  }

  void AddPair(const Pair& pair) {
    const View& host = bundle_.views.at(pair.host);
    const View& target = bundle_.views.at(pair.target);
    const MatrixXd& hessian = pair.equations.hessian;
    // The relative pose depends on both poses. This takes the rows from it to them.
    const Matrix6d by_host = -Adjoint(target.pose.inverse() * host.pose).transpose();
    const auto chain = [&by_host](const MatrixXd& rows) {
      MatrixXd result(rows.rows() + 6, rows.cols());
      result << rows.topRows(kViewSize), by_host.lazyProduct(rows.topRows<6>()),
          rows.bottomRows(rows.rows() - kViewSize);
      return result;
    };
    std::vector<Variable> variables = {{view_offsets_[pair.target], kViewSize},
                                       {view_offsets_[pair.host], kViewSize},
                                       {camera_offsets_[target.camera], kCalibrationSize}};
    if (host.camera != target.camera)
      variables.push_back({camera_offsets_[host.camera], kCalibrationSize});
    Add(chain(chain(hessian).transpose()),
        chain(pair.equations.gradient + hessian * bundle_.ChangeOf(pair)), variables);
    ++pair_counts_[target.camera];
  }

  void AddViewPrior(ViewId id, const View& view) {
    VectorXd information(kViewSize);
    VectorXd error(kViewSize);
    information << view.pose_sigmas.cwiseAbs2().cwiseInverse(), view.velocity.Information();
    error << Local(view.expected_pose.inverse() * view.pose),
        view.motion.velocity - view.velocity.mean;
    Add(information.asDiagonal(), information.cwiseProduct(error),
        {{view_offsets_[id], kViewSize}});
  }

  void AddCameraPrior(int id, const Camera& camera) {
    CameraCalibration::Vector scale = CameraCalibration::Vector::Zero();
    int count = 0;
    for (const auto& [view_id, view] : bundle_.views) {
      if (view.camera != id) continue;
      scale += view.scale_derivative;
      ++count;
    }
    // Images cannot tell the scale of the world, so the depth is taken to be right on average.
    constexpr double kScaleSigma = 1e-4;
    scale /= kScaleSigma * std::max(count, 1);
    const auto [hessian, gradient] = camera.prior.At(camera.calibration, pair_counts_[id]);
    Add(hessian + scale * scale.transpose(),
        gradient + scale * scale.dot(camera.calibration.values - camera.prior.initial.values),
        {{camera_offsets_[id], kCalibrationSize}});
  }

  void SolveInto(Bundle& bundle) {
    // The blocks are in the order of their columns and then their rows.
    Eigen::SparseMatrix<double> lower(gradient_.size(), gradient_.size());
    for (auto first = blocks_.begin(); first != blocks_.end();) {
      const int offset = first->first.first;
      const auto end = blocks_.lower_bound({offset + 1, 0});
      for (int column = 0; column < first->second.cols(); ++column) {
        lower.startVec(offset + column);
        for (auto block = first; block != end; ++block) {
          for (int row = block == first ? column : 0; row < block->second.rows(); ++row)
            lower.insertBack(block->first.second + row, offset + column) =
                block->second(row, column);
        }
      }
      first = end;
    }
    lower.finalize();
    const Eigen::SimplicialLLT<Eigen::SparseMatrix<double>> cholesky(lower);
    if (cholesky.info() != Eigen::Success) return;
    VectorXd step = cholesky.solve(-gradient_);
    for (const auto& [id, offset] : camera_offsets_) {
      const Camera& camera = bundle.cameras.at(id);
      MatrixXd columns = MatrixXd::Zero(step.size(), kCalibrationSize);
      columns.middleRows<kCalibrationSize>(offset).setIdentity();
      columns = cholesky.solve(columns).eval();
      step += columns * camera.prior.HoldInsignificant(
                            camera.calibration,
                            camera.calibration.values + step.segment<kCalibrationSize>(offset),
                            columns.middleRows<kCalibrationSize>(offset));
    }
    if (!step.allFinite()) return;

    for (auto& [id, view] : bundle.views) {
      view.pose = Normalized(view.pose * Retract(step.segment<6>(view_offsets_[id])));
      view.motion.velocity += step.segment<6>(view_offsets_[id] + 6);
    }
    for (auto& [id, camera] : bundle.cameras) {
      // What was held keeps its initial value exactly, and not only up to rounding.
      constexpr double kRounding = 1e-9;
      const CameraCalibration::Vector& initial = camera.prior.initial.values;
      const CameraCalibration::Vector values =
          camera.calibration.values + step.segment<kCalibrationSize>(camera_offsets_[id]);
      camera.calibration.values =
          ((values - initial).array().abs() < kRounding).select(initial, values);
    }
  }

 private:
  static constexpr int kViewSize = 12;

  struct Variable {
    int offset = 0;
    int size = 0;
  };

  void Add(const MatrixXd& hessian, const VectorXd& gradient,
           const std::vector<Variable>& variables) {
    for (int row = 0; const Variable& a : variables) {
      gradient_.segment(a.offset, a.size) += gradient.segment(row, a.size);
      for (int column = 0; const Variable& b : variables) {
        if (b.offset <= a.offset) {
          MatrixXd& block = blocks_[{b.offset, a.offset}];
          if (block.size() == 0) block.setZero(a.size, b.size);
          block += hessian.block(row, column, a.size, b.size);
        }
        column += b.size;
      }
      row += a.size;
    }
  }

  const Bundle& bundle_;
  std::map<ViewId, int> view_offsets_;
  std::map<int, int> camera_offsets_;
  std::map<int, int> pair_counts_;
  std::map<std::pair<int, int>, MatrixXd> blocks_;  // These are by their first column and row.
  VectorXd gradient_;
};

CameraModel Bundle::ModelOf(ViewId view) const {
  const Camera& camera = cameras.at(views.at(view).camera);
  return {camera.pinhole, camera.calibration, views.at(view).motion};
}

PairEstimate Bundle::EstimateOf(ViewId host, ViewId target) const {
  return {ModelOf(host), ModelOf(target), views.at(target).pose.inverse() * views.at(host).pose};
}

// Returns the pair's unknowns but for the pose, in the order of its equations.
VectorXd Bundle::ParametersOf(const Pair& pair) const {
  const View& host = views.at(pair.host);
  const View& target = views.at(pair.target);
  VectorXd parameters(12 + 2 * kCalibrationSize);
  parameters << target.motion.velocity, host.motion.velocity,
      cameras.at(target.camera).calibration.values, cameras.at(host.camera).calibration.values;
  return parameters.head(parameters.size() - (host.camera == target.camera ? kCalibrationSize : 0));
}

// Returns how far the pair's unknowns have moved since it was linearized.
VectorXd Bundle::ChangeOf(const Pair& pair) const {
  VectorXd change(pair.equations.gradient.size());
  change << Local(pair.host_T_target.inverse() * views.at(pair.host).pose.inverse() *
                  views.at(pair.target).pose),
      ParametersOf(pair) - pair.parameters;
  return change;
}

void Bundle::Linearize(Pair& pair, double slack) const {
  const int host = views.at(pair.host).camera;
  const int target = views.at(pair.target).camera;
  const PairEstimate estimate = EstimateOf(pair.host, pair.target);
  using enum PairOptions::Unknowns;
  pair.equations = LinearizePair(pair.correspondences, estimate,
                                 {host == target ? kOneCamera : kTwoCameras, cameras.at(host).noise,
                                  cameras.at(target).noise, slack});
  pair.host_T_target = estimate.target_T_host.inverse();
  pair.parameters = ParametersOf(pair);
}

Bundle::Pair Bundle::MakePair(ViewId host, ViewId target, Correspondences correspondences,
                              double slack) const {
  Pair pair{host, target, std::move(correspondences)};
  Linearize(pair, slack);
  return pair;
}

void Bundle::Relinearize(size_t max_count, double slack) {
  std::vector<std::pair<double, Pair*>> stale;
  for (Pair& pair : pairs) {
    const VectorXd change = ChangeOf(pair);
    stale.emplace_back(change.cwiseAbs2().dot(pair.equations.hessian.diagonal()), &pair);
  }
  std::ranges::stable_sort(stale, std::greater(), &std::pair<double, Pair*>::first);
  tbb::parallel_for(size_t{0}, std::min(max_count, stale.size()),
                    [&](size_t i) { Linearize(*stale[i].second, slack); });
}

void Bundle::Step() {
  System system(*this);
  for (const Pair& pair : pairs) system.AddPair(pair);
  for (const auto& [id, view] : views) system.AddViewPrior(id, view);
  for (const auto& [id, camera] : cameras) system.AddCameraPrior(id, camera);
  system.SolveInto(*this);
  UndoTimeReversal();
}

// The images fit as well if all of a camera's times and velocities change their sign. Only the
// velocity priors tell the two apart, and Gauss-Newton cannot cross from one to the other.
void Bundle::UndoTimeReversal() {
  for (auto& [id, camera] : cameras) {
    double agreement = 0;
    for (const auto& [view_id, view] : views) {
      if (view.camera == id)
        agreement +=
            view.motion.velocity.dot(view.velocity.Information().cwiseProduct(view.velocity.mean));
    }
    // By chance it is about 1 either way.
    constexpr double kClearDisagreement = -2;
    if (agreement > kClearDisagreement) continue;
    for (auto& [view_id, view] : views) {
      if (view.camera == id) view.motion.velocity = -view.motion.velocity;
    }
    camera.calibration.values.head<CameraCalibration::kOptics>() *= -1;
    Relinearize(SIZE_MAX, 1);
  }
}

// Each pair is marginalized by itself, as if no other shared its poses. That understates what the
// pairs know together, and keeps the prior free of poses.
void Bundle::Marginalize(ViewId view) {
  constexpr int kMotionSize = PairEquations::kCalibration;
  std::erase_if(pairs, [&](const Pair& pair) {
    if (pair.host != view && pair.target != view) return false;
    const View& host = views.at(pair.host);
    const View& target = views.at(pair.target);
    if (host.camera != target.camera) return true;
    MatrixXd hessian = pair.equations.hessian;
    VectorXd gradient = pair.equations.gradient + hessian * ChangeOf(pair);
    VectorXd information(kMotionSize);
    information << Vector6d::Ones(), target.velocity.Information(), host.velocity.Information();
    VectorXd error(kMotionSize);
    error << Vector6d::Zero(), target.motion.velocity - target.velocity.mean,
        host.motion.velocity - host.velocity.mean;
    hessian.diagonal().head(kMotionSize) += information;
    gradient.head(kMotionSize) += information.cwiseProduct(error);

    const MatrixXd coupling = hessian.topRightCorner(kMotionSize, kCalibrationSize);
    const MatrixXd gain =
        MatrixXd(hessian.topLeftCorner(kMotionSize, kMotionSize)).llt().solve(coupling);
    Camera& camera = cameras.at(host.camera);
    camera.prior.Add(
        {hessian.bottomRightCorner(kCalibrationSize, kCalibrationSize) -
             coupling.transpose() * gain,
         gradient.tail(kCalibrationSize) - gain.transpose() * gradient.head(kMotionSize)},
        camera.calibration);
    return true;
  });
  views.erase(view);
}

Eigen::Isometry3d Bundle::MeasuredPoseOf(const Pair& pair) const {
  const Matrix6d information = pair.equations.hessian.topLeftCorner<6, 6>();
  const Vector6d gradient =
      pair.equations.gradient.head<6>() + pair.equations.hessian.topRows(6) * ChangeOf(pair);
  const Vector6d step = Inverted(information + Matrix6d::Identity()) * -gradient;
  return views.at(pair.host).pose.inverse() * views.at(pair.target).pose * Retract(step);
}

}  // namespace voxhub
