// Charts as SVG.
#pragma once

#include <Eigen/Geometry>
#include <string>
#include <vector>

namespace voxhub {

struct Line {
  const char* color;
  std::vector<Eigen::Vector2d> points;
};

struct Panel {
  Eigen::AlignedBox2d range;
  std::string x_label;
  std::string y_label;
  std::vector<Line> lines;
};

// Side by side. `headings` are SVG elements, for the 40 pixels above them.
std::string Plot(const Panel& left, const Panel& right, const std::string& headings);

}  // namespace voxhub
