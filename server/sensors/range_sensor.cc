#include "server/sensors/range_sensor.h"

#include <algorithm>
#include <cmath>
#include <numbers>

#include "absl/strings/str_format.h"
#include "proto/codecs/decode.h"
#include "proto/codecs/scan_codec.h"
#include "proto/status/errors.h"
#include "proto/status/macros.h"

namespace voxhub {
namespace {

constexpr int kMaskWidth = 720;
constexpr int kMaskHeight = 181;

size_t MaskPixelOf(const Eigen::Vector3f& point) {
  constexpr float kPi = std::numbers::pi_v<float>;
  const auto x = static_cast<int>((std::atan2(point.y(), point.x()) / kPi + 1) / 2 * kMaskWidth);
  const auto y =
      static_cast<int>((std::atan2(point.z(), point.head<2>().norm()) / kPi + 0.5f) * kMaskHeight);
  return std::clamp(y, 0, kMaskHeight - 1) * kMaskWidth + std::clamp(x, 0, kMaskWidth - 1);
}

template <typename Test>
void ErasePoints(Scan& scan, const Test& test) {
  size_t count = 0;
  for (size_t i = 0; i < scan.points.size(); ++i) {
    if (test(scan.points[i])) continue;
    if (!scan.times_s.empty()) scan.times_s[count] = scan.times_s[i];
    if (!scan.normals.empty()) scan.normals[count] = scan.normals[i];
    scan.points[count++] = scan.points[i];
  }
  scan.points.resize(count);
  scan.times_s.resize(std::min(count, scan.times_s.size()));
  scan.normals.resize(std::min(count, scan.normals.size()));
}

// Returns the median range of a sample of the points that are returns, or 0.
float UsualRangeM(const Scan& scan) {
  std::vector<float> ranges_m;
  for (size_t i = 0; i < scan.points.size(); i += scan.points.size() / 1000 + 1) {
    if (const float range_m = scan.points[i].norm(); std::isfinite(range_m) && range_m > 0)
      ranges_m.push_back(range_m);
  }
  if (ranges_m.empty()) return 0;
  const auto middle = ranges_m.begin() + std::ssize(ranges_m) / 2;
  std::ranges::nth_element(ranges_m, middle);
  return *middle;
}

// Fits a line to a point and its neighbours along the sweep, up to a gap between their beams.
Eigen::Vector2f NormalAt(const std::vector<Eigen::Vector3f>& points, ptrdiff_t index,
                         float max_gap_rad) {
  constexpr float kMinReachM = 0.2f;
  constexpr float kReachRad = 0.08f;
  constexpr ptrdiff_t kMaxNeighbours = 30;
  constexpr float kMaxThinness = 0.08f;
  const Eigen::Vector2f own = points[index].head<2>();
  const float reach_m = std::max(kMinReachM, kReachRad * own.norm());
  Eigen::Vector2f sum = Eigen::Vector2f::Zero();
  Eigen::Matrix2f squares = Eigen::Matrix2f::Zero();
  float count = 1;
  for (const ptrdiff_t step : {-1, 1}) {
    for (ptrdiff_t i = index + step;
         i >= 0 && i < std::ssize(points) && std::abs(i - index) <= kMaxNeighbours; i += step) {
      const Eigen::Vector2f offset = points[i].head<2>() - own;
      if ((points[i].normalized() - points[i - step].normalized()).norm() > max_gap_rad) break;
      // A wall at a grazing angle has its next point far away, and a step in range has no third.
      if (offset.norm() > (i == index + step ? 4 : 1) * reach_m) break;
      sum += offset;
      squares += offset * offset.transpose();
      ++count;
    }
  }
  const Eigen::Matrix2f scatter = squares - sum * sum.transpose() / count;
  const float gap = std::hypot(scatter(0, 0) - scatter(1, 1), 2 * scatter(0, 1));
  if (count < 3 || scatter.trace() - gap >= kMaxThinness * (scatter.trace() + gap))
    return Eigen::Vector2f::Zero();
  const float angle = std::atan2(2 * scatter(0, 1), scatter(0, 0) - scatter(1, 1)) / 2;
  const Eigen::Vector2f normal(-std::sin(angle), std::cos(angle));
  return normal.dot(own) < 0 ? normal : Eigen::Vector2f(-normal);
}

}  // namespace

absl::StatusOr<Scan> RangeSensor::Decode(const EncodedImage& readings,
                                         std::vector<std::string>& warnings) {
  ASSIGN_OR_RETURN(const Image<float> table, DecodeScan(readings));
  const bool is_laser = scanner_.kind == Scanner::Kind::kLaser;
  ASSIGN_OR_RETURN(Scan scan, is_laser ? FromRanges(table) : FromPoints(table));
  const auto nan_count =
      std::ranges::count_if(scan.points, [](const Eigen::Vector3f& p) { return p.hasNaN(); });
  if (nan_count == table.width) return Invalid("all its readings are NaN");
  RETURN_IF_ERROR(KeepWithinRange(scan));
  if (nan_count > 0 && !std::exchange(has_warned_of_nans_, true)) {
    warnings.push_back(absl::StrCat(nan_count, " of the ", table.width,
                                    " readings of a scan are NaN; such readings are left out"));
  }
  if (!is_laser && !scanner_.deskewed && scan.times_s.empty() &&
      !std::exchange(has_warned_of_times_, true))
    warnings.emplace_back(
        "the lidar's points have no times, and cannot be deskewed; give them, or say that its "
        "scans are `deskewed`");
  // Points that are closer together than this add cost, and nothing else.
  if (!is_laser) return scan.Thinned(0.05f, 0.008f);
  constexpr double kMaxGapBeams = 3.5;
  const auto max_gap_rad = static_cast<float>(
      kMaxGapBeams * std::abs(scanner_.max_angle_rad - scanner_.min_angle_rad) / table.width);
  for (ptrdiff_t i = 0; i < std::ssize(scan.points); ++i)
    scan.normals.push_back(NormalAt(scan.points, i, max_gap_rad));
  return scan;
}

absl::StatusOr<Scan> RangeSensor::FromRanges(const Image<float>& readings) {
  constexpr int kMaxBeams = 20'000;
  if (readings.height != 1) return Invalid("it has points, and a laser's scan must have ranges");
  if (readings.width < 2 || readings.width > kMaxBeams)
    return Invalid("it has ", readings.width, " beams; a laser has 2 to ", kMaxBeams);
  if (scanner_.beam_count == 0) scanner_.beam_count = readings.width;
  if (readings.width != scanner_.beam_count)
    return Invalid("it has ", readings.width, " beams, but the laser has ", scanner_.beam_count);
  Scan scan{scanner_.kind, scanner_.base_T_scanner};
  for (int i = 0; i < readings.width; ++i) {
    const double share = i / (readings.width - 1.0);
    const double angle = std::lerp(scanner_.min_angle_rad, scanner_.max_angle_rad, share);
    const float range_m = std::isinf(readings.pixels[i]) ? 0 : std::max(readings.pixels[i], 0.0f);
    scan.points.emplace_back(range_m * std::cos(angle), range_m * std::sin(angle), 0);
    if (scanner_.sweep_s != 0 && !scanner_.deskewed)
      scan.times_s.push_back(static_cast<float>((share - 0.5) * scanner_.sweep_s));
  }
  return scan;
}

absl::StatusOr<Scan> RangeSensor::FromPoints(const Image<float>& readings) const {
  constexpr float kMaxTimeS = 0.5f;
  if (readings.height < 3) return Invalid("it has ranges, and a lidar's scan must have points");
  Scan scan{scanner_.kind, scanner_.base_T_scanner};
  scan.points.reserve(readings.width);
  for (int i = 0; i < readings.width; ++i)
    scan.points.emplace_back(readings.at(i, 0), readings.at(i, 1), readings.at(i, 2));
  if (readings.height == 3 || scanner_.deskewed) return scan;
  scan.times_s.assign(&readings.at(0, 3), &readings.at(0, 3) + readings.width);
  Eigen::AlignedBox1f span_s;
  for (int i = 0; i < readings.width; ++i) {
    if (!scan.points[i].allFinite() || scan.points[i].isZero(0)) continue;
    if (!(std::abs(scan.times_s[i]) <= kMaxTimeS)) {
      return Invalid("a point has the time ", scan.times_s[i],
                     "; times must be seconds after the scan's stamp, within ", kMaxTimeS);
    }
    span_s.extend(Eigen::Vector<float, 1>(scan.times_s[i]));
  }
  if (!span_s.isEmpty()) scan.middle_s = span_s.center().x();
  for (float& time_s : scan.times_s) time_s -= static_cast<float>(scan.middle_s);
  return scan;
}

absl::Status RangeSensor::KeepWithinRange(Scan& scan) const {
  // Nearer points are of the scanner's own housing.
  constexpr double kLeastRangeM = 0.05;
  // Some lasers give a few times their range for no return, and millimetres are a thousand times.
  constexpr double kMaxExcess = 3;
  const float usual_m = UsualRangeM(scan);
  if (usual_m > kMaxExcess * scanner_.max_range_m || (usual_m > 0 && usual_m < kLeastRangeM / 2)) {
    return Invalid(absl::StrFormat(
        "its unit is wrong: the median range is %.3g, and the scanner reaches %g m; give metres",
        usual_m, scanner_.max_range_m));
  }
  const double min_m = std::max(scanner_.min_range_m, kLeastRangeM);
  ErasePoints(scan, [&](const Eigen::Vector3f& point) {
    const float range_m = point.norm();
    return !(range_m >= min_m && range_m < scanner_.max_range_m);
  });
  scan.usual_range_m = UsualRangeM(scan);
  return absl::OkStatus();
}

Image<uint8_t> MaskOfPoints(const Scan& scan,
                            absl::FunctionRef<bool(const Eigen::Vector3f&)> test) {
  Image<uint8_t> mask;
  for (const Eigen::Vector3f& point : scan.points) {
    if (!test(point)) continue;
    if (mask.empty()) mask = {kMaskWidth, kMaskHeight};
    mask.pixels[MaskPixelOf(point)] = UINT8_MAX;
  }
  return mask;
}

absl::Status DropMasked(const EncodedImage& mask, Scan& scan) {
  if (mask.data.empty()) return absl::OkStatus();
  ASSIGN_OR_RETURN(const Image<uint8_t> masked, DecodeMask(mask));
  if (masked.width != kMaskWidth || masked.height != kMaskHeight)
    return Invalid("the mask of a scan has the wrong size");
  ErasePoints(scan, [&](const Eigen::Vector3f& p) { return masked.pixels[MaskPixelOf(p)] != 0; });
  return absl::OkStatus();
}

}  // namespace voxhub
