#pragma once

#include <google/protobuf/message.h>

#include "absl/strings/string_view.h"

namespace voxhub::fuzz {

// Changes one field of the message or of one within it, as the next bytes of `input` say. Mutations
// of the wire format would seldom get past the parser.
void Edit(google::protobuf::Message& message, absl::string_view& input);

}  // namespace voxhub::fuzz
