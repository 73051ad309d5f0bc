#pragma once

#include <string>
#include <vector>

#include "absl/functional/function_ref.h"
#include "absl/status/statusor.h"
#include "proto/codecs/image.h"
#include "server/sensors/scan.h"

namespace voxhub {

// A range sensor turns the readings of one laser or lidar into scans.
class RangeSensor {
 public:
  explicit RangeSensor(Scanner scanner) : scanner_(std::move(scanner)) {}

  // Refuses readings that are damaged or contradict the scanner. It adds to `warnings` the first
  // time that it leaves some out, or cannot deskew them.
  absl::StatusOr<Scan> Decode(const EncodedImage& readings, std::vector<std::string>& warnings);

  const Scanner& scanner() const { return scanner_; }
  void Remount(const Eigen::Isometry3d& base_T_scanner) {
    scanner_.base_T_scanner = base_T_scanner;
  }

 private:
  absl::StatusOr<Scan> FromRanges(const Image<float>& readings);
  absl::StatusOr<Scan> FromPoints(const Image<float>& readings) const;
  absl::Status KeepWithinRange(Scan& scan) const;

  Scanner scanner_;
  bool has_warned_of_nans_ = false;
  bool has_warned_of_times_ = false;
};

// A scan's mask is an image of its directions, by azimuth and elevation. These make one that has
// the points which pass a test, if any do, and drop the points in one.
Image<uint8_t> MaskOfPoints(const Scan& scan, absl::FunctionRef<bool(const Eigen::Vector3f&)> test);
absl::Status DropMasked(const EncodedImage& mask, Scan& scan);

}  // namespace voxhub
