#pragma once

#include <string>

#include "absl/strings/escaping.h"
#include "absl/strings/string_view.h"

namespace voxhub {

// Escapes the control characters of text that came from outside, so that it stays one line and does
// nothing to a terminal.
inline std::string Printable(absl::string_view text) {
  std::string printable;
  for (size_t i = 0; i < text.size(); ++i) {
    const auto byte = static_cast<unsigned char>(text[i]);
    // These are the two bytes of a C1 control in UTF-8.
    const bool is_c1 =
        byte == 0xc2 && i + 1 < text.size() && static_cast<unsigned char>(text[i + 1]) < 0xa0;
    if (is_c1) {
      printable += absl::CHexEscape(text.substr(i++, 2));
    } else {
      printable += byte < ' ' || byte == 0x7f ? absl::CHexEscape(text.substr(i, 1))
                                              : std::string(1, text[i]);
    }
  }
  return printable;
}

}  // namespace voxhub
