#pragma once

#include <CLI/CLI.hpp>
#include <functional>
#include <map>
#include <memory>
#include <string>
#include <type_traits>

#include "absl/status/status.h"
#include "absl/strings/str_format.h"
#include "absl/strings/str_split.h"

namespace voxhub {

class CommandLine {
 public:
  CommandLine() {
    app_.set_version_flag("--version", "voxhub " VOXHUB_VERSION);
    app_.require_subcommand(0, 1);
  }

  // Its commands are then added by two words.
  void AddGroup(const char* name, const char* description) {
    app_.add_subcommand(name, description)->require_subcommand(0, 1);
  }

  template <typename Arguments>
  void Add(const char* name, const char* description, const char* example,
           std::type_identity_t<void (*)(CLI::App&, Arguments&)> declare,
           absl::Status (*run)(const Arguments&)) {
    const auto arguments = std::make_shared<Arguments>();
    const auto [first, second] = std::pair<std::string, std::string>(absl::StrSplit(name, ' '));
    CLI::App* command = second.empty()
                            ? app_.add_subcommand(first, description)
                            : app_.get_subcommand(first)->add_subcommand(second, description);
    declare(*command, *arguments);
    command->footer(absl::StrFormat("Example:\n  voxhub %s %s", name, example));
    runs_[command] = [=] { return run(*arguments); };
  }

  int Run(int argc, char** argv) {
    try {
      app_.parse(argc, argv);
    } catch (const CLI::ParseError& error) {
      return app_.exit(error) == 0 ? 0 : kUsageExitCode;
    }
    const CLI::App* command = &app_;
    while (!command->get_subcommands().empty()) command = command->get_subcommands().front();
    if (!runs_.contains(command)) {
      absl::FPrintF(stderr, "%s", app_.help());
      return kUsageExitCode;
    }
    const absl::Status status = runs_.at(command)();
    if (!status.ok()) absl::FPrintF(stderr, "voxhub: %s\n", status.message());
    return status.ok() ? 0 : 1;
  }

 private:
  static constexpr int kUsageExitCode = 2;

  CLI::App app_{"A mapping server for robots too small to map by themselves.", "voxhub"};
  std::map<const CLI::App*, std::function<absl::Status()>> runs_;
};

// Adds `voxhub edit` and `voxhub anchor`.
void AddSiteCommands(CommandLine& cli);

}  // namespace voxhub
