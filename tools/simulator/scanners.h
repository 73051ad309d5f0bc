// These simulate the laser and the lidars of a robot.
#pragma once

#include <filesystem>
#include <string>
#include <vector>

#include "absl/status/status.h"
#include "tools/simulator/scenario.h"
#include "voxhub/types.h"

namespace voxhub::sim {

// The names are those of `simulate --scanner`.
class SimulatedScanner {
 public:
  static constexpr double kRateHz = 10;

  // The scenario needs a base, and must outlive it.
  SimulatedScanner(const std::string& name, const Scenario& scenario, uint64_t seed);

  const client::Scanner& scanner() const { return scanner_; }
  static double TimeOf(int scan);
  Eigen::Isometry3d WorldFromScanner(double time_s) const;

  // Writes the list of that name, and for a lidar the scans.
  absl::Status Write(int scan_count, const std::filesystem::path& folder,
                     const std::string& list) const;

 private:
  struct Beam {
    Eigen::Vector3d direction;
    double time_s = 0;  // It counts from the scan's stamp.
  };

  std::vector<Beam> BeamsOf(int scan) const;
  // Returns 0 for a beam with no return.
  std::vector<float> RangesOf(int scan, const std::vector<Beam>& beams) const;

  const std::string name_;
  const Scenario& scenario_;
  const uint64_t seed_;
  client::Scanner scanner_;
};

}  // namespace voxhub::sim
