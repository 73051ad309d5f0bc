#include "tools/evaluation/error_plot.h"

#include "absl/strings/str_format.h"
#include "tools/evaluation/plot.h"

namespace voxhub {
namespace {

constexpr const char* kTruthColor = "#999999";
constexpr const char* kEstimateColor = "#0b63c4";

}  // namespace

std::string PlotError(const AlignedTrajectories& aligned) {
  Eigen::AlignedBox3d extent;
  for (const StampedPose& pose : aligned.truth) extent.extend(pose.pose.translation());
  int flattest = 0;
  extent.sizes().minCoeff(&flattest);
  const int x = flattest == 0 ? 1 : 0;
  const int y = flattest == 2 ? 1 : 2;

  Line truth{kTruthColor};
  Line estimate{kEstimateColor};
  Line error{kEstimateColor};
  Eigen::AlignedBox2d paths;
  Eigen::AlignedBox2d errors(Eigen::Vector2d::Zero(), Eigen::Vector2d::Constant(0.01));
  for (size_t i = 0; i < aligned.truth.size(); ++i) {
    const Eigen::Vector3d a = aligned.truth[i].pose.translation();
    const Eigen::Vector3d b = aligned.estimate[i].pose.translation();
    const auto elapsed_ns = aligned.truth[i].stamp_ns - aligned.truth.front().stamp_ns;
    paths.extend(truth.points.emplace_back(a[x], a[y]));
    paths.extend(estimate.points.emplace_back(b[x], b[y]));
    errors.extend(
        error.points.emplace_back(1e-9 * static_cast<double>(elapsed_ns), 100 * (a - b).norm()));
  }
  const Eigen::Vector2d half = Eigen::Vector2d::Constant(0.55 * paths.sizes().maxCoeff() + 0.005);
  errors.max().y() *= 1.05;
  const auto label = [](int axis) { return absl::StrFormat("%c (m)", "xyz"[axis]); };
  const std::string headings = absl::StrFormat(
      "<text x='230' y='28' fill='%s'>truth</text><text x='310' y='28' fill='%s'>estimate</text>\n"
      "<text x='765' y='28'>ATE RMSE %.2f cm</text>",
      kTruthColor, kEstimateColor, 100 * MeasureError(aligned).ate_rmse_m);
  return Plot(
      {{paths.center() - half, paths.center() + half}, label(x), label(y), {truth, estimate}},
      {errors, "time (s)", "position error (cm)", {error}}, headings);
}

}  // namespace voxhub
