#include "proto/status/macros.h"
#include "tools/cli/commands.h"
#include "tools/doctor/report.h"
#include "tools/recording/options_file.h"

namespace voxhub {

absl::Status RunDoctor(const DoctorArguments& arguments) {
  ASSIGN_OR_RETURN(const OptionTexts texts, ReadOptions(arguments.options_file));
  ASSIGN_OR_RETURN(const Options options, Options().With(texts));
  return PrintMachineReport(VOXHUB_VERSION, options.service);
}

}  // namespace voxhub
