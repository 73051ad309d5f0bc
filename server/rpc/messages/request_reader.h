#pragma once

#include <google/protobuf/message.h>
#include <grpcpp/support/byte_buffer.h>

#include "absl/status/status.h"

namespace voxhub {

// Parses a request, unless it has too many fields. On the wire an empty message takes two bytes and
// in memory a hundred, so they are counted before any is made.
absl::Status ReadRequest(const grpc::ByteBuffer& bytes, google::protobuf::Message& request);

}  // namespace voxhub
