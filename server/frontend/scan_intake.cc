#include "server/frontend/scan_intake.h"

#include <algorithm>

#include "proto/status/errors.h"

namespace voxhub {

absl::StatusOr<std::vector<ScanFrame>> ScanIntake::Decode(const Frame& frame,
                                                          std::vector<std::string>& warnings) {
  // A fault that hits every scan is told this often.
  constexpr double kWarningIntervalS = 5;
  std::vector<ScanFrame> scans;
  absl::Status fault;
  for (const EncodedScan& encoded : frame.scans) {
    absl::StatusOr<ScanFrame> scan = DecodeOne(frame, encoded, warnings);
    fault.Update(Within(absl::StrCat("the scan of scanner ", encoded.scanner), scan.status()));
    if (scan.ok() && !scan->scan.points.empty()) scans.push_back(*std::move(scan));
  }
  if (fault.ok()) return scans;
  if (scans.empty() && !frame.has_images()) return fault;
  if (!warned_ns_ || std::abs(ToSeconds(frame.stamp_ns - *warned_ns_)) > kWarningIntervalS) {
    warned_ns_ = frame.stamp_ns;
    warnings.push_back(absl::StrCat(fault.message(), "; the frame goes without it"));
  }
  return scans;
}

absl::StatusOr<ScanFrame> ScanIntake::DecodeOne(const Frame& frame, const EncodedScan& scan,
                                                std::vector<std::string>& warnings) {
  // Over a longer time, the robot's velocity does not tell where it was.
  constexpr double kMaxLagS = 0.15;
  if (scan.scanner >= sensors_.size())
    return Invalid("the sensors have ", sensors_.size(), " scanners, which count from 0");
  if (std::ranges::count(frame.scans, scan.scanner, &EncodedScan::scanner) > 1)
    return Invalid("the frame has two");
  if (const double lag_s = std::abs(ToSeconds(scan.stamp_ns - frame.stamp_ns)); lag_s > kMaxLagS)
    return Invalid("its stamp is ", lag_s, " s from the frame's; it must be within ", kMaxLagS);
  RangeSensor& sensor = sensors_[scan.scanner];
  ASSIGN_OR_RETURN(Scan decoded, sensor.Decode(scan.readings, warnings));
  return ScanFrame{scan.scanner, scan.stamp_ns, std::move(decoded), &sensor};
}

std::vector<PlacedScan> ScanIntake::Place(const Frame& frame, const std::vector<ScanFrame>& scans,
                                          const Eigen::Isometry3d& local_T_body) {
  std::vector<PlacedScan> placed;
  for (const ScanFrame& scan : scans) {
    const Eigen::Isometry3d local_T_scanner = local_T_body * scan.body_T_scanner;
    placed.push_back({scan.scan.Deskewed(scan.velocity), local_T_scanner, scan.is_contradicted});
    latest_[scan.scanner] = {*std::ranges::find(frame.scans, scan.scanner, &EncodedScan::scanner),
                             local_T_scanner, scan.velocity};
  }
  return placed;
}

std::vector<ScanRecord> ScanIntake::Latest(int64_t stamp_ns,
                                           const Eigen::Isometry3d& local_T_camera) const {
  constexpr double kMaxAgeS = 0.5;
  std::vector<ScanRecord> records;
  for (const auto& [scanner, kept] : latest_) {
    if (std::abs(ToSeconds(stamp_ns - kept.encoded.stamp_ns)) > kMaxAgeS) continue;
    records.push_back({scanner, Normalized(local_T_camera.inverse() * kept.local_T_scanner),
                       kept.velocity, kept.encoded.readings});
  }
  return records;
}

std::vector<Scanner> ScanIntake::Scanners() const {
  std::vector<Scanner> scanners(sensors_.size());
  std::ranges::transform(sensors_, scanners.begin(), &RangeSensor::scanner);
  return scanners;
}

}  // namespace voxhub
