#include "tools/evaluation/error_plot.h"

#include <algorithm>
#include <cmath>
#include <vector>

#include "absl/strings/str_format.h"

namespace voxhub {
namespace {

constexpr double kPanelPx = 400;
constexpr const char* kTruthColor = "#999999";
constexpr const char* kEstimateColor = "#0b63c4";

struct Line {
  const char* color;
  std::vector<Eigen::Vector2d> points;
};

// 1, 2 or 5 times a power of ten, for about five ticks.
double TickStep(double range) {
  const double power = std::pow(10, std::floor(std::log10(range / 4)));
  const double multiple = range / 4 / power;
  return power * (multiple >= 5 ? 5 : multiple >= 2 ? 2 : 1);
}

std::string Panel(int left_px, const Eigen::AlignedBox2d& range, const std::string& x_label,
                  const std::string& y_label, const std::vector<Line>& lines) {
  const auto to_pixel = [&range](const Eigen::Vector2d& point) -> Eigen::Vector2d {
    const Eigen::Vector2d share = (point - range.min()).cwiseQuotient(range.sizes());
    return kPanelPx * Eigen::Vector2d(share.x(), 1 - share.y());
  };
  std::string svg = absl::StrFormat("<g transform='translate(%d 40)'>\n", left_px);
  for (const int axis : {0, 1}) {
    const double step = TickStep(range.sizes()[axis]);
    const double first = std::ceil(range.min()[axis] / step);
    for (int i = 0; (first + i) * step <= range.max()[axis]; ++i) {
      const double value = (first + i) * step;
      const double at = to_pixel({value, value})[axis];
      absl::StrAppend(
          &svg, axis == 0
                    ? absl::StrFormat("<path d='M%1$.1f 0v400' stroke='#e5e5e5'/>"
                                      "<text x='%1$.1f' y='418'>%2$g</text>\n",
                                      at, value)
                    : absl::StrFormat("<path d='M0 %1$.1fh400' stroke='#e5e5e5'/><text x='-6' "
                                      "y='%1$.1f' dy='4' text-anchor='end'>%2$g</text>\n",
                                      at, value));
    }
  }
  for (const Line& line : lines) {
    absl::StrAppendFormat(&svg, "<polyline fill='none' stroke='%s' points='", line.color);
    for (const Eigen::Vector2d& point : line.points) {
      absl::StrAppendFormat(&svg, "%.1f,%.1f ", to_pixel(point).x(), to_pixel(point).y());
    }
    svg += "'/>\n";
  }
  return svg + absl::StrFormat(
                   "<rect width='400' height='400' fill='none' stroke='black'/>\n"
                   "<text x='200' y='442'>%s</text>\n"
                   "<text transform='translate(-48 200) rotate(-90)'>%s</text></g>\n",
                   x_label, y_label);
}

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
  return absl::StrFormat(
      "<svg xmlns='http://www.w3.org/2000/svg' width='990' height='500' font-family='sans-serif' "
      "font-size='13' text-anchor='middle'>\n<rect width='990' height='500' fill='white'/>\n"
      "<text x='230' y='28' fill='%s'>truth</text><text x='310' y='28' fill='%s'>estimate</text>\n"
      "<text x='765' y='28'>ATE RMSE %.2f cm</text>\n%s%s</svg>\n",
      kTruthColor, kEstimateColor, 100 * MeasureError(aligned).ate_rmse_m,
      Panel(70, {paths.center() - half, paths.center() + half}, label(x), label(y),
            {truth, estimate}),
      Panel(565, errors, "time (s)", "position error (cm)", {error}));
}

}  // namespace voxhub
