#include "absl/strings/str_format.h"
#include "proto/status/macros.h"
#include "tools/cli/commands.h"
#include "tools/recording/options_file.h"

namespace voxhub {

absl::Status RunOptions(const OptionsArguments& arguments) {
  ASSIGN_OR_RETURN(const OptionTexts texts, ReadOptions(arguments.options_file));
  ASSIGN_OR_RETURN(const Options options, Options().With(texts));
  absl::PrintF("%s", FormatOptions(options));
  return absl::OkStatus();
}

}  // namespace voxhub
