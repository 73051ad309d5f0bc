#include "tools/evaluation/plot.h"

#include <cmath>

#include "absl/strings/str_cat.h"
#include "absl/strings/str_format.h"

namespace voxhub {
namespace {

constexpr double kPanelPx = 400;

// 1, 2 or 5 times a power of ten, for about five ticks.
double TickStep(double range) {
  const double power = std::pow(10, std::floor(std::log10(range / 4)));
  const double multiple = range / 4 / power;
  return power * (multiple >= 5 ? 5 : multiple >= 2 ? 2 : 1);
}

std::string Draw(int left_px, const Panel& panel) {
  const Eigen::AlignedBox2d& range = panel.range;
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
  for (const Line& line : panel.lines) {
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
                   panel.x_label, panel.y_label);
}

}  // namespace

std::string Plot(const Panel& left, const Panel& right, const std::string& headings) {
  return absl::StrFormat(
      "<svg xmlns='http://www.w3.org/2000/svg' width='990' height='500' font-family='sans-serif' "
      "font-size='13' text-anchor='middle'>\n<rect width='990' height='500' fill='white'/>\n"
      "%s\n%s%s</svg>\n",
      headings, Draw(70, left), Draw(565, right));
}

}  // namespace voxhub
