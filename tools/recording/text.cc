#include "tools/recording/text.h"

#include <iconv.h>

#include "absl/strings/match.h"
#include "absl/strings/str_replace.h"
#include "proto/status/errors.h"
#include "proto/status/macros.h"
#include "tools/recording/files.h"

namespace voxhub {
namespace {

// Our formats start with ASCII, which in UTF-16 has a zero in every other byte.
const char* Utf16Kind(const std::string& bytes) {
  if (bytes.size() < 2) return nullptr;
  if (absl::StartsWith(bytes, "\xff\xfe") || (bytes[0] != 0 && bytes[1] == 0)) return "UTF-16LE";
  if (absl::StartsWith(bytes, "\xfe\xff") || (bytes[0] == 0 && bytes[1] != 0)) return "UTF-16BE";
  return nullptr;
}

absl::StatusOr<std::string> ToUtf8(std::string bytes, const char* encoding) {
  std::string text(3 * bytes.size(), '\0');
  char* in = bytes.data();
  char* out = text.data();
  size_t in_left = bytes.size();
  size_t out_left = text.size();
  iconv_t converter = iconv_open("UTF-8", encoding);
  if (reinterpret_cast<intptr_t>(converter) != -1) {
    iconv(converter, &in, &in_left, &out, &out_left);
    iconv_close(converter);
  }
  if (in_left > 0) return Invalid("the file is not readable as ", encoding, "; save it as UTF-8");
  text.resize(text.size() - out_left);
  return text;
}

}  // namespace

absl::StatusOr<std::string> DecodeText(std::string bytes) {
  if (const char* encoding = Utf16Kind(bytes)) {
    ASSIGN_OR_RETURN(bytes, ToUtf8(bytes, encoding));
  }
  if (absl::StrContains(bytes, '\0')) return Invalid("the file is not text; save it as UTF-8");
  // What is not UTF-8 was most likely saved by a Windows in a western language.
  if (!ToUtf8(bytes, "UTF-8").ok()) bytes = ToUtf8(bytes, "WINDOWS-1252").value_or(bytes);
  absl::StrReplaceAll({{"\xef\xbb\xbf", ""}, {"\r\n", "\n"}, {"\r", "\n"}, {"\xc2\xa0", " "}},
                      &bytes);
  return bytes;
}

absl::StatusOr<std::string> ReadText(const std::filesystem::path& path) {
  ASSIGN_OR_RETURN(std::string bytes, ReadFile(path));
  return Within(path.string(), DecodeText(std::move(bytes)));
}

}  // namespace voxhub
