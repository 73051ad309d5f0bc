#pragma once

#include <string>
#include <utility>

#include "voxhub/v1/robot_service.pb.h"

namespace voxhub::client {

// This cuts a message into parts, between which live frames can go.
class PartCutter {
 public:
  explicit PartCutter(std::string serialized) : bytes_(std::move(serialized)) {}

  size_t bytes_left() const { return bytes_.size() - offset_; }

  v1::RobotMessage Next(size_t max_bytes) {
    v1::RobotMessage message;
    message.mutable_part()->set_data(bytes_.substr(offset_, max_bytes));
    offset_ += message.part().data().size();
    message.mutable_part()->set_is_last(bytes_left() == 0);
    return message;
  }
  // This is for a new call.
  void Rewind() { offset_ = 0; }

 private:
  std::string bytes_;
  size_t offset_ = 0;
};

}  // namespace voxhub::client
