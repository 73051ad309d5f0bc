#include "tests/fuzz/message_edits.h"

#include <google/protobuf/descriptor.h>

#include <array>
#include <cmath>

#include "tests/fuzz/targets.h"

namespace voxhub::fuzz {
namespace {

using Field = google::protobuf::FieldDescriptor;

template <typename T, size_t kCount>
T Choose(const std::array<T, kCount>& choices, absl::string_view& input) {
  return choices[TakeByte(input) % kCount];
}

double Changed(double old, absl::string_view& input) {
  const double any = std::ldexp(1.0, TakeByte(input) / 4 - 32);
  return Choose(std::to_array<double>({0, -old, any, -any, old + any, old * any, 1e7, -1e7, 1e38,
                                       1e300, 1e-300, NAN, INFINITY, -INFINITY}),
                input);
}

uint64_t Changed(uint64_t old, absl::string_view& input) {
  const uint64_t any = uint64_t{1} << TakeByte(input) % 64;
  return Choose(
      std::to_array<uint64_t>({0, 1, 2, 3, any, any - 1, -any, 1 - any, old + any, old - any}),
      input);
}

std::string Changed(std::string old, absl::string_view& input, bool is_text) {
  if (is_text)
    return Choose(std::to_array<std::string>({"", "m", "w", "w2", "../w", "w/..", "w\n\"", "wé",
                                              std::string(300, 'w'), "ply", "glb", "surfels.ply",
                                              "vdb", "bt", "yaml", "g2o", "voxhub"}),
                  input);
  const size_t high = TakeByte(input);
  const size_t place = (high << 8 | TakeByte(input)) * old.size() >> 16;
  const size_t length = TakeByte(input);
  if (length == 0) return old.substr(0, place);
  return old.replace(place, length, length, static_cast<char>(TakeByte(input)));
}

}  // namespace

void Edit(google::protobuf::Message& message, absl::string_view& input) {
  const auto& type = *message.GetDescriptor();
  const auto& access = *message.GetReflection();
  if (type.field_count() == 0) return;
  const int choice = TakeByte(input);
  const Field* field = type.field(choice % type.field_count());
  if (choice >= 240) return access.ClearField(&message, field);
  if (field->is_repeated()) {
    const int size = access.FieldSize(message, field);
    const int index = TakeByte(input) % (size + 1);
    if (field->cpp_type() == Field::CPPTYPE_DOUBLE) {
      if (index == size) return access.AddDouble(&message, field, Changed(1.0, input));
      return access.SetRepeatedDouble(
          &message, field, index, Changed(access.GetRepeatedDouble(message, field, index), input));
    }
    if (index == size) access.AddMessage(&message, field);
    auto& element = *access.MutableRepeatedMessage(&message, field, index);
    if (index == size && size > 0) element.CopyFrom(access.GetRepeatedMessage(message, field, 0));
    return Edit(element, input);
  }
  switch (field->cpp_type()) {
    case Field::CPPTYPE_MESSAGE: return Edit(*access.MutableMessage(&message, field), input);
    case Field::CPPTYPE_DOUBLE:
      return access.SetDouble(&message, field, Changed(access.GetDouble(message, field), input));
    case Field::CPPTYPE_INT64:
      return access.SetInt64(&message, field,
                             static_cast<int64_t>(Changed(
                                 static_cast<uint64_t>(access.GetInt64(message, field)), input)));
    case Field::CPPTYPE_UINT64:
      return access.SetUInt64(&message, field, Changed(access.GetUInt64(message, field), input));
    case Field::CPPTYPE_UINT32:
      return access.SetUInt32(&message, field,
                              Changed(uint64_t{access.GetUInt32(message, field)}, input));
    case Field::CPPTYPE_BOOL:
      return access.SetBool(&message, field, !access.GetBool(message, field));
    case Field::CPPTYPE_ENUM: return access.SetEnumValue(&message, field, TakeByte(input) % 20 - 1);
    case Field::CPPTYPE_STRING:
      return access.SetString(
          &message, field,
          Changed(access.GetString(message, field), input, field->type() == Field::TYPE_STRING));
    default: std::abort();  // No request has another type yet.
  }
}

}  // namespace voxhub::fuzz
