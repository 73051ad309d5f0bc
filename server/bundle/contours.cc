#include "server/bundle/contours.h"

#include <algorithm>
#include <cmath>
#include <optional>

namespace voxhub {
namespace {

// This is a place in a row or a column at which the depth steps.
struct DepthJump {
  int last_near = 0;  // This is the near surface's outermost pixel.
  int outward = 0;    // The far surface lies this way, which is 1 or -1.
  float depth_m = 0;
};

// A scanner reads the rows of a depth image if `axis` is 0, and else its columns.
class JumpScanner {
 public:
  JumpScanner(const Image<float>& depth_m, int axis)
      : depth_m_(depth_m), axis_(axis), pixel_(std::max(depth_m.width / 320, 1)) {}

  int length() const { return axis_ == 0 ? depth_m_.width : depth_m_.height; }
  int line_count() const { return axis_ == 0 ? depth_m_.height : depth_m_.width; }

  std::vector<DepthJump> Scan(int line, int begin, int end) const {
    constexpr float kMinRatio = 1.08f;
    // The near surface must be this much flatter than the step, or it is only a wall at a slant.
    constexpr float kMinAbruptness = 4;
    std::vector<DepthJump> jumps;
    float last_z = 0;
    for (int i = std::max(begin, 0), last_i = 0; i < std::min(end, length()); ++i) {
      const float z = At(line, i);
      if (z <= gpu::kMinDepthM) continue;
      const float near = std::min(z, last_z);
      if (near > 0 && std::max(z, last_z) > kMinRatio * near && i - last_i <= max_gap()) {
        const DepthJump jump = z < last_z ? DepthJump{i, -1, z} : DepthJump{last_i, 1, last_z};
        const int inside = std::clamp(jump.last_near - 2 * pixel_ * jump.outward, 0, length() - 1);
        if (kMinAbruptness * std::abs(At(line, inside) - near) < std::abs(z - last_z))
          jumps.push_back(jump);
      }
      last_z = z;
      last_i = i;
    }
    return jumps;
  }

  // Returns the same contour's jump in another line, unless it runs along the lines.
  std::optional<DepthJump> Follow(const DepthJump& jump, int line, int reach) const {
    constexpr float kMaxDepthChange = 0.06f;
    for (const DepthJump& other :
         Scan(line, jump.last_near - reach - max_gap(), jump.last_near + reach + max_gap())) {
      if (other.outward == jump.outward && std::abs(other.last_near - jump.last_near) <= reach &&
          std::abs(other.depth_m - jump.depth_m) < kMaxDepthChange * jump.depth_m)
        return other;
    }
    return std::nullopt;
  }

 private:
  float At(int line, int i) const {
    return axis_ == 0 ? depth_m_.at(i, line) : depth_m_.at(line, i);
  }
  // A projector's shadow may lie between the two surfaces.
  int max_gap() const { return 10 * pixel_; }

  const Image<float>& depth_m_;
  const int axis_;
  const int pixel_;  // So many pixels make one of an image that is 320 wide.
};

}  // namespace

std::vector<SurfaceSample> FindContours(const Image<float>& depth_m, const gpu::Camera& camera) {
  constexpr int kLinesAcross = 50;
  const int spacing = std::max(depth_m.width / kLinesAcross, 4);
  std::vector<SurfaceSample> contours;
  for (const int axis : {0, 1}) {
    const JumpScanner scanner(depth_m, axis);
    const auto point_of = [&](int line, const DepthJump& jump) -> Eigen::Vector3d {
      const float along =
          static_cast<float>(jump.last_near) + 0.5f * static_cast<float>(jump.outward);
      const auto across = static_cast<float>(line);
      const gpu::Float3 ray = axis == 0 ? camera.Ray(along, across) : camera.Ray(across, along);
      return Eigen::Vector3d(ray.x, ray.y, 1) * jump.depth_m;
    };
    for (int line = spacing; line < scanner.line_count() - spacing; line += spacing) {
      for (const DepthJump& jump : scanner.Scan(line, 0, scanner.length())) {
        const std::optional<DepthJump> before = scanner.Follow(jump, line - spacing, spacing + 1);
        const std::optional<DepthJump> after = scanner.Follow(jump, line + spacing, spacing + 1);
        if (!before || !after ||
            2 * std::abs(before->last_near + after->last_near - 2 * jump.last_near) > spacing)
          continue;
        // The mean of the three has less of the raggedness of a depth camera's edges.
        const Eigen::Vector3d first = point_of(line - spacing, *before);
        const Eigen::Vector3d last = point_of(line + spacing, *after);
        const Eigen::Vector3d point = (first + point_of(line, jump) + last) / 3;
        const Eigen::Vector3d normal = point.cross(last - first).normalized();
        contours.push_back({{point.x() / point.z(), point.y() / point.z(), point.z()},
                            normal[axis] * jump.outward > 0 ? normal : -normal});
      }
    }
  }
  return contours;
}

}  // namespace voxhub
