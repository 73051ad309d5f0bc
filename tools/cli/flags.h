// The flags of each command, and their help.
#pragma once

#include <CLI/CLI.hpp>

#include "tools/cli/commands.h"

namespace voxhub {

// Several commands have these.
CLI::Option* AddNumbers(CLI::App& app, const char* name, std::string& text, const char* help);
void AddSource(CLI::App& app, SourceArguments& a, bool needs_map);
void AddComponent(CLI::App& app, uint32_t& component);

void DeclareView(CLI::App& app, ViewArguments& a);
void DeclareMap(CLI::App& app, MapArguments& a);
void DeclareReplay(CLI::App& app, ReplayArguments& a);
void DeclareLoad(CLI::App& app, LoadArguments& a);
void DeclareServe(CLI::App& app, ServeArguments& a);
void DeclareRender(CLI::App& app, RenderArguments& a);
void DeclareExport(CLI::App& app, ExportArguments& a);
void DeclareQuery(CLI::App& app, QueryArguments& a);
void DeclareNamed(CLI::App& app, LibraryArguments& a);
void DeclareCreate(CLI::App& app, LibraryArguments& a);
void DeclareImport(CLI::App& app, LibraryArguments& a);
void DeclareList(CLI::App& app, LibraryArguments& a);
void DeclareInfo(CLI::App& app, InfoArguments& a);
void DeclareCheck(CLI::App& app, CheckArguments& a);
void DeclareRefine(CLI::App& app, SourceArguments& a);
void DeclareDoctor(CLI::App& app, DoctorArguments& a);
void DeclareOptions(CLI::App& app, OptionsArguments& a);
void DeclareEval(CLI::App& app, EvalArguments& a);
void DeclareOptimize(CLI::App& app, OptimizeArguments& a);
void DeclareCalibrate(CLI::App& app, CalibrateArguments& a);
void DeclareSimulate(CLI::App& app, SimulateArguments& a);

}  // namespace voxhub
