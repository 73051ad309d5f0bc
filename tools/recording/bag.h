// ROS bags, which the Python package reads.
#pragma once

#include <filesystem>
#include <memory>
#include <string>
#include <utility>
#include <vector>

#include "absl/status/statusor.h"
#include "tools/recording/table.h"

namespace voxhub {

// Of ROS 1, or a file or a folder of ROS 2.
bool IsBag(const std::filesystem::path& path);

// A bag as a recording in a temporary folder, which goes with it.
class UnpackedBag {
 public:
  // `flags` are those of `voxhub-ros convert`.
  static absl::StatusOr<std::unique_ptr<UnpackedBag>> Of(const std::filesystem::path& bag,
                                                         const std::vector<std::string>& flags,
                                                         const Warn& warn);
  UnpackedBag(const UnpackedBag&) = delete;
  ~UnpackedBag();

  // It has the bag's name.
  std::filesystem::path folder() const { return root_ / name_; }

 private:
  UnpackedBag(std::filesystem::path root, std::string name)
      : root_(std::move(root)), name_(std::move(name)) {}

  std::filesystem::path root_;
  std::string name_;
};

}  // namespace voxhub
