// The commands of `voxhub`.
#include <grpc/support/log.h>
#include <grpcpp/version_info.h>

#include <csignal>
#include <cstdio>
#include <cstdlib>

#include "absl/synchronization/mutex.h"
#include "tools/cli/command_line.h"
#include "tools/cli/commands.h"
#include "tools/cli/conversion.h"
#include "tools/cli/flags.h"

namespace voxhub {
namespace {

// Every failure reaches the user as one message of ours.
void SilenceGrpc() {
#if GRPC_CPP_VERSION_MAJOR > 1 || GRPC_CPP_VERSION_MINOR >= 65
  setenv("GRPC_VERBOSITY", "NONE", /*replace=*/0);
#else
  // Debian 12's gRPC knows no such level.
  if (std::getenv("GRPC_VERBOSITY") == nullptr) gpr_set_log_function([](gpr_log_func_args*) {});
#endif
}

}  // namespace

int Main(int argc, char** argv) {
  if (argc > 1 && argv[1] == kConversionArgument) return RunConversion(argc, argv);
  SilenceGrpc();

  // A limit on the size of files is then an error like a full disk, and not the end of the process.
  std::signal(SIGXFSZ, SIG_IGN);

  CommandLine cli;
  cli.Add("map", "Map recordings with a server in this process", "recording --out result",
          DeclareMap, RunMap);
  cli.Add("serve", "Run the server", "--data maps", DeclareServe, RunServe);
  cli.Add("replay", "Stream a recording to a server, as its robot would",
          "recording --server 127.0.0.1:7447 --map office --out result", DeclareReplay, RunReplay);
  cli.Add("calibrate", "Find where a camera sits on its robot, and what the encoders lack",
          "recording --out calibrated", DeclareCalibrate, RunCalibrate);
  cli.Add("load", "Try a server with many robots and readers", "recording --robots 4 --out report",
          DeclareLoad, RunLoad);
  cli.Add("view", "Show a map, or all maps of a server, in a browser", "--server 127.0.0.1:7447",
          DeclareView, RunView);
  cli.Add("render", "Synthesize a depth view of a map",
          "result/map.voxhub --pose \"0 0 0 -0.5 0.5 -0.5 0.5\" -o depth.png", DeclareRender,
          RunRender);
  cli.Add("export", "Write a map, or a region of it, to a file", "result/map.voxhub -o mesh.ply",
          DeclareExport, RunExport);
  cli.Add("query", "Ask a map for distances and occupancy", "result/map.voxhub --point \"1 0 0.5\"",
          DeclareQuery, RunQuery);
  cli.Add("info", "Say what a map holds, or which maps a server has", "result/map.voxhub",
          DeclareInfo, RunInfo);
  cli.Add("refine", "Align and adjust a whole map again, and rebuild what that bends",
          "result/map.voxhub", DeclareRefine, RunRefine);
  cli.Add("check", "Verify all that a map has stored, and repair it", "result/map.voxhub",
          DeclareCheck, RunCheck);
  AddSiteCommands(cli);
  cli.Add("create", "Make an empty map on a server", "--map office --voxel 0.05", DeclareCreate,
          RunCreate);
  cli.Add("import", "Send a map file, a .vdb or a mesh to a server, as a new map",
          "result/map.voxhub --map office", DeclareImport, RunImport);
  cli.Add("list", "Name the maps of a server", "--server 127.0.0.1:7447", DeclareList, RunList);
  cli.Add("delete", "Remove a map from a server, for good", "--map office", DeclareNamed,
          RunDelete);
  cli.Add("options", "Print every option as YAML, with its default, unit and meaning",
          "> options.yaml", DeclareOptions, RunOptions);
  cli.Add("doctor", "Test this machine and its GPU, and print a report", "> report.md",
          DeclareDoctor, RunDoctor);
  cli.Add("eval", "Compare a trajectory with the truth",
          "result/trajectory.txt recording/groundtruth.txt --plot error.svg", DeclareEval, RunEval);
  cli.Add("optimize", "Run the loop-closure optimizer on a pose graph",
          "graph.g2o -o optimized.g2o", DeclareOptimize, RunOptimize);
  cli.Add("simulate", "Write a recording with ground truth", "room --out recording",
          DeclareSimulate, RunSimulate);
  return cli.Run(argc, argv);
}

}  // namespace voxhub

int main(int argc, char** argv) try {
  // Debian's Abseil has it on, and then every mutex takes one lock that all threads share.
  absl::SetMutexDeadlockDetectionMode(absl::OnDeadlockCycle::kIgnore);
  return voxhub::Main(argc, argv);
} catch (const std::exception& error) {
  std::fprintf(stderr, "voxhub: %s\n", error.what());
  return 1;
}
