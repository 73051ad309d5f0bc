#include <cstdlib>
#include <filesystem>

#include "absl/cleanup/cleanup.h"
#include "absl/strings/str_format.h"
#include "proto/status/errors.h"
#include "proto/status/macros.h"
#include "tools/cli/commands.h"
#include "tools/cli/console.h"
#include "tools/cli/json.h"
#include "tools/cli/source.h"
#include "tools/cli/stop_signal.h"
#include "tools/recording/bag.h"
#include "tools/recording/files.h"
#include "tools/recording/sensors_file.h"
#include "tools/recording/text.h"
#include "tools/replay/replay.h"

namespace voxhub {
namespace {

namespace fs = std::filesystem;

absl::StatusOr<Recording> Open(const CalibrateArguments& arguments, const Warn& warn) {
  const fs::path folder = arguments.recording;
  if (IsBag(folder))
    return Invalid(arguments.recording,
                   " is a bag; convert it to a folder, and put the robot.urdf there");
  const bool color_only =
      arguments.color_only || (Exists(folder / "rgb.txt") && !Exists(folder / "depth.txt"));
  ASSIGN_OR_RETURN(Recording recording, color_only ? Recording::OpenColor(folder, warn)
                                                   : Recording::Open(folder, "", warn));
  if (recording.sensors.articulation) return recording;
  if (recording.odom_T_base.empty())
    return Invalid(
        arguments.recording,
        " needs a robot.urdf and a joints.csv, or an odometry.txt, to tell how its robot moved");
  recording.sensors.articulation = {R"(<robot name="rigid"><link name="base"/></robot>)",
                                    client::Articulation::Base::kFree};
  return recording;
}

absl::StatusOr<client::Calibration> Calibrate(const Recording& recording,
                                              const CalibrateArguments& arguments,
                                              Console& console) {
  CatchStopSignals();  // Or the map would stay behind.
  std::string scratch = fs::path(arguments.out) / "calibrating.XXXXXX";
  if (mkdtemp(scratch.data()) == nullptr) return Invalid("cannot write to ", arguments.out);
  const absl::Cleanup remove = [&scratch] {
    std::error_code ignored;
    fs::remove_all(scratch, ignored);
  };
  ASSIGN_OR_RETURN(ServerOptions options, OptionsFor(arguments.engine));
  options.data_folder = scratch;
  ASSIGN_OR_RETURN(const Source source, Source::InProcess(options));
  console.StartProgress("Calibrating", recording.frames.size());
  const auto on_frame = [&console] {
    console.Step();
    return !StopRequested();
  };
  ASSIGN_OR_RETURN(
      const ReplayResult result,
      Replay(source.connection, recording,
             {.map = source.map, .calibrate = true, .warn = console.warn(), .on_frame = on_frame},
             {}));
  console.EndProgress();
  if (StopRequested() || !result.calibration) return absl::CancelledError("interrupted");
  return *result.calibration;
}

// The recording's own file, but for what was found.
absl::StatusOr<std::string> Corrected(const Recording& recording,
                                      const client::Calibration& calibration) {
  const fs::path path = recording.folder / "sensors.yaml";
  ASSIGN_OR_RETURN(const std::string yaml, ReadText(path));
  ASSIGN_OR_RETURN(SensorsFile file, ParseSensors(yaml, path.string()));
  client::Sensors& sensors = file.sensors;
  (sensors.base_T_camera ? *sensors.base_T_camera : sensors.link_T_camera) =
      calibration.link_T_camera;
  for (const client::Calibration::Joint& joint : calibration.joints) {
    if (joint.frozen) continue;
    if (!sensors.articulation)
      sensors.articulation = {.base = recording.sensors.articulation.value().base};
    sensors.articulation->joint_offsets[joint.name] = joint.offset;
  }
  return FormatSensors(file);
}

Json Report(const client::Calibration& calibration) {
  const auto numbers = [](const Eigen::VectorXd& v) { return std::vector(v.begin(), v.end()); };
  Json json{{"enough", calibration.enough},
            {"verdict", calibration.verdict},
            {"link_T_camera", ToJson(calibration.link_T_camera)},
            {"joints", Json::array()},
            {"covariance", Json::array()},
            {"frozen_directions", Json::array()},
            {"views", calibration.view_count},
            {"landmarks", calibration.landmark_count},
            {"tags", calibration.tag_count},
            {"reprojection_px", calibration.reprojection_px},
            {"wander_rad", calibration.wander_rad}};
  for (const auto& [name, offset, sigma, frozen] : calibration.joints)
    json["joints"].push_back(
        {{"name", name}, {"offset", offset}, {"sigma", sigma}, {"frozen", frozen}});
  for (const auto& row : calibration.covariance.rowwise())
    json["covariance"].push_back(numbers(row));
  for (const auto& direction : calibration.frozen_directions)
    json["frozen_directions"].push_back(numbers(direction));
  return json;
}

void Print(const Recording& recording, const client::Calibration& calibration) {
  const client::Sensors& given = recording.sensors;
  const Eigen::Isometry3d change =
      given.base_T_camera.value_or(given.link_T_camera).inverse() * calibration.link_T_camera;
  absl::PrintF("%d views, %d landmarks and %d tags, which fit to %.2f pixels\n",
               calibration.view_count, calibration.landmark_count, calibration.tag_count,
               calibration.reprojection_px);
  absl::PrintF("%s: [%s]\n  %.1f mm and %.2f degrees from the one given\n",
               given.base_T_camera ? "base_T_camera" : "link_T_camera",
               FormatPose(calibration.link_T_camera, ", "), 1000 * change.translation().norm(),
               Eigen::AngleAxisd(change.linear()).angle() * 180 / M_PI);
  for (const auto& [name, offset, sigma, frozen] : calibration.joints)
    absl::PrintF("%-28s %+.4f %s\n", name, offset,
                 frozen ? "frozen" : absl::StrFormat("+/- %.4f", sigma));
}

}  // namespace

absl::Status RunCalibrate(const CalibrateArguments& arguments) {
  const fs::path out = arguments.out;
  if (std::error_code error; fs::equivalent(out, arguments.recording, error))
    return Invalid("--out is the recording, whose sensors.yaml would be lost; choose another");
  Console console;
  ASSIGN_OR_RETURN(const Recording recording, Open(arguments, console.warn()));
  RETURN_IF_ERROR(MakeFolder(out));
  ASSIGN_OR_RETURN(const client::Calibration calibration, Calibrate(recording, arguments, console));
  ASSIGN_OR_RETURN(const std::string yaml, Corrected(recording, calibration));
  RETURN_IF_ERROR(WriteFile(out / "sensors.yaml", yaml));
  RETURN_IF_ERROR(WriteFile(out / "calibration.json", ToText(Report(calibration))));
  Print(recording, calibration);
  if (calibration.enough) absl::PrintF("Enough: %s\n", calibration.verdict);
  absl::PrintF("sensors.yaml and calibration.json are in %s\n", arguments.out);
  return calibration.enough ? absl::OkStatus() : absl::FailedPreconditionError(calibration.verdict);
}

}  // namespace voxhub
