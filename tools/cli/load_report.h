// What `voxhub load` makes of its trials. docs/operations.md explains the figures.
#pragma once

#include <string>

#include "tools/cli/json.h"
#include "tools/load/trial.h"

namespace voxhub {

Json Summarize(const Trial& trial, const Warn& warn);

// A table's head, and its row for a summary.
std::string LoadTableHead();
std::string LoadTableRow(const Json& summary);

std::string PlotTrial(const Trial& trial);

}  // namespace voxhub
