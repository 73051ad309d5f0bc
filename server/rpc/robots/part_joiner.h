#pragma once

#include <grpcpp/support/byte_buffer.h>

#include <string>
#include <utility>

#include "absl/status/statusor.h"
#include "proto/status/errors.h"
#include "proto/status/macros.h"
#include "server/rpc/messages/request_reader.h"
#include "voxhub/v1/robot_service.pb.h"

namespace voxhub {

// This puts the messages together again that a robot has cut into parts.
class PartJoiner {
 public:
  // Returns whether `message` is whole, or has been replaced by the whole that it completes.
  absl::StatusOr<bool> Join(v1::RobotMessage& message) {
    constexpr size_t kMaxBytes = 64 << 20;
    if (!message.has_part()) return true;
    if (bytes_.size() + message.part().data().size() > kMaxBytes)
      return Invalid("the parts of a message have more than 64 MB");
    bytes_ += message.part().data();
    if (!message.part().is_last()) return false;
    const grpc::Slice whole(std::exchange(bytes_, {}));
    RETURN_IF_ERROR(ReadRequest(grpc::ByteBuffer(&whole, 1), message));
    if (message.has_part()) return Invalid("the parts of a message make another part");
    return true;
  }

 private:
  std::string bytes_;
};

}  // namespace voxhub
