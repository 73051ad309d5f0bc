// What libFuzzer drives. A target takes any bytes, and aborts if the product does wrong by them.
#pragma once

#include <map>
#include <string>
#include <vector>

#include "absl/strings/string_view.h"

namespace voxhub::fuzz {

struct Target {
  // Returns whether the product accepted the input.
  bool (*run)(absl::string_view input);
  std::vector<std::string> (*seeds)();  // Good inputs.
};

Target Images();
Target Requests();
Target Texts();
Target G2o();
Target Blobs();

inline std::map<std::string, Target> AllTargets() {
  return {{"images", Images()},
          {"requests", Requests()},
          {"texts", Texts()},
          {"g2o", G2o()},
          {"blobs", Blobs()}};
}

// Takes it off the input. Past the end it is zero.
inline int TakeByte(absl::string_view& input) {
  if (input.empty()) return 0;
  const auto byte = static_cast<unsigned char>(input.front());
  input.remove_prefix(1);
  return byte;
}

inline std::string WithByte(int first, const std::string& rest) {
  return static_cast<char>(first) + rest;
}

}  // namespace voxhub::fuzz
