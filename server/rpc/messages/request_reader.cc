#include "server/rpc/messages/request_reader.h"

#include <google/protobuf/descriptor.h>
#include <google/protobuf/io/coded_stream.h>
#include <google/protobuf/wire_format_lite.h>

#include "proto/status/errors.h"

namespace voxhub {
namespace {

namespace pb = google::protobuf;
using Wire = pb::internal::WireFormatLite;

// An IMU sample has ten.
constexpr int kMaxFields = 250'000;

// Counts `budget` down, and returns false if it runs out or the bytes are no such message. No type
// holds itself, so the depth is that of the schema.
bool CountFields(pb::io::CodedInputStream& input, const pb::Descriptor& type, int& budget) {
  while (const uint32_t tag = input.ReadTag()) {
    if (--budget < 0 || Wire::GetTagWireType(tag) == Wire::WIRETYPE_START_GROUP) return false;
    const pb::FieldDescriptor* field = type.FindFieldByNumber(Wire::GetTagFieldNumber(tag));
    if (field == nullptr || field->message_type() == nullptr ||
        Wire::GetTagWireType(tag) != Wire::WIRETYPE_LENGTH_DELIMITED) {
      if (!Wire::SkipField(&input, tag)) return false;
      continue;
    }
    int size = 0;
    if (!input.ReadVarintSizeAsInt(&size)) return false;
    const pb::io::CodedInputStream::Limit outer = input.PushLimit(size);
    if (!CountFields(input, *field->message_type(), budget)) return false;
    input.PopLimit(outer);
  }
  return true;
}

}  // namespace

absl::Status ReadRequest(const grpc::ByteBuffer& bytes, pb::Message& request) {
  grpc::Slice whole;
  if (!bytes.TrySingleSlice(&whole).ok() && !bytes.DumpToSingleSlice(&whole).ok())
    return Invalid("a message cannot be unpacked");
  const auto size = static_cast<int>(whole.size());
  pb::io::CodedInputStream input(whole.begin(), size);
  int budget = kMaxFields;
  if (CountFields(input, *request.GetDescriptor(), budget) &&
      request.ParseFromArray(whole.begin(), size))
    return absl::OkStatus();
  if (budget < 0)
    return Invalid("a message has more than ", kMaxFields, " fields; send samples in batches");
  return Invalid("a message is no ", request.GetTypeName(), " in Protobuf's encoding");
}

}  // namespace voxhub
