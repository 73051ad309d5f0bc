#pragma once

#include <cstdint>
#include <filesystem>
#include <fstream>
#include <map>
#include <string>
#include <vector>

#include "absl/status/statusor.h"
#include "voxhub/types.h"
#include "voxhub/v1/robot_service.pb.h"

namespace voxhub {

// This writes one robot's messages as a recording. Each line is flushed, so what a crash leaves can
// be replayed too.
class FolderWriter {
 public:
  // The folder must be new.
  static absl::StatusOr<FolderWriter> Open(const std::filesystem::path& folder,
                                           const v1::OpenStream& open);

  // A frame that the server would refuse is left out. An error is the disk's.
  absl::Status Add(const v1::RobotMessage& message);

  uint64_t bytes() const { return bytes_; }

 private:
  FolderWriter(std::filesystem::path folder, client::Sensors sensors)
      : folder_(std::move(folder)), sensors_(std::move(sensors)) {}

  absl::Status WriteSensors(size_t camera);
  // `shot` is a v1::Frame or a v1::Shot.
  template <typename Shot>
  absl::Status AddImages(size_t camera, const Shot& shot);
  absl::Status AddScan(const v1::Scan& scan);
  absl::Status AddSamples(const v1::Samples& samples);
  absl::Status AddJoints(const v1::JointSample& sample);
  absl::Status AddFile(const std::filesystem::path& file, const std::string& content);
  absl::Status AddLine(const std::filesystem::path& file, const std::string& line);

  std::filesystem::path folder_;
  client::Sensors sensors_;
  std::map<std::filesystem::path, std::ofstream> lists_;
  std::vector<std::string> joint_names_;
  uint64_t bytes_ = 0;
};

}  // namespace voxhub
