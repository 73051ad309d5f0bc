#include "absl/strings/str_format.h"
#include "absl/time/time.h"
#include "proto/status/errors.h"
#include "proto/status/macros.h"
#include "proto/status/printable.h"
#include "tools/cli/commands.h"
#include "tools/cli/json.h"
#include "tools/cli/regions.h"
#include "tools/cli/source.h"
#include "tools/recording/survey_file.h"
#include "tools/recording/text.h"

namespace voxhub {
namespace {

using MakeEdit = absl::FunctionRef<absl::StatusOr<client::HistoryEntry>(const client::Site&)>;

absl::Status RunEdit(const EditArguments& arguments, MakeEdit edit) {
  ASSIGN_OR_RETURN(const Source source, Source::Open(arguments.source, /*writable=*/true));
  ASSIGN_OR_RETURN(const client::HistoryEntry entry, edit(source.site()));
  absl::PrintF("Edit %d: %s\n", entry.number, Printable(entry.what));
  return absl::OkStatus();
}

std::string DateOf(std::chrono::system_clock::time_point time) {
  return absl::FormatTime("%Y-%m-%d %H:%M:%SZ", absl::FromChrono(time), absl::UTCTimeZone());
}

const char* NameOf(client::Standing standing) {
  switch (standing) {
    case client::Standing::kNormal: return "normal";
    case client::Standing::kQuarantined: return "quarantined";
    case client::Standing::kAccepted: return "accepted";
    case client::Standing::kDropped: return "dropped";
  }
  return "unknown";
}

// Prints either the JSON or the lines.
absl::Status PrintReport(const EditArguments& arguments, const Json& json,
                         const std::string& lines) {
  absl::PrintF("%s", arguments.json ? ToText(json) : lines);
  return absl::OkStatus();
}

}  // namespace

absl::Status RunDrop(const EditArguments& arguments) {
  return RunEdit(arguments,
                 [&](const client::Site& site) { return site.Drop(arguments.trajectory); });
}

absl::Status RunAccept(const EditArguments& arguments) {
  return RunEdit(arguments,
                 [&](const client::Site& site) { return site.Accept(arguments.trajectory); });
}

absl::Status RunErase(const EditArguments& arguments) {
  ASSIGN_OR_RETURN(const std::optional<Eigen::AlignedBox3d> region, ParseRegion(arguments.region));
  if (!region) return Invalid("--region is empty");
  return RunEdit(arguments, [&](const client::Site& site) {
    return site.Erase(*region, arguments.component);
  });
}

absl::Status RunRejectLoop(const EditArguments& arguments) {
  return RunEdit(arguments,
                 [&](const client::Site& site) { return site.RejectLoop(arguments.loop); });
}

absl::Status RunAddLoop(const EditArguments& arguments) {
  ASSIGN_OR_RETURN(const Eigen::Isometry3d pose, Within("--pose", ParsePose(arguments.pose)));
  return RunEdit(arguments, [&](const client::Site& site) {
    return site.AddLoop(arguments.trajectory, arguments.frame, pose, arguments.component);
  });
}

absl::Status RunOrigin(const EditArguments& arguments) {
  ASSIGN_OR_RETURN(const Eigen::Isometry3d pose, Within("--pose", ParsePose(arguments.pose)));
  return RunEdit(arguments, [&](const client::Site& site) {
    return site.SetOrigin(pose, arguments.component);
  });
}

absl::Status RunSurvey(const EditArguments& arguments) {
  std::vector<client::SurveyedPoint> points;
  if (!arguments.points_file.empty()) {
    ASSIGN_OR_RETURN(const std::string text, ReadText(arguments.points_file));
    ASSIGN_OR_RETURN(points, ParseSurvey(text, arguments.points_file));
  }
  for (const std::string& point : arguments.points) {
    ASSIGN_OR_RETURN(const auto given, ParseSurvey(point, "--point"));
    points.insert(points.end(), given.begin(), given.end());
  }
  for (const std::string& name : arguments.withdrawn) points.push_back({name});
  if (points.empty()) return Invalid("give --point, --points or --withdraw");
  return RunEdit(arguments, [&](const client::Site& site) { return site.Survey(points); });
}

absl::Status RunUndo(const EditArguments& arguments) {
  return RunEdit(arguments, [](const client::Site& site) { return site.Undo(); });
}

absl::Status RunHistory(const EditArguments& arguments) {
  ASSIGN_OR_RETURN(const Source source, Source::Open(arguments.source));
  ASSIGN_OR_RETURN(const client::SiteDescription site, source.site().Describe());
  Json json = Json::array();
  std::string lines;
  for (const auto& [number, what, who, time, is_undoable, is_undone] : site.history) {
    json.push_back({{"number", number},
                    {"what", what},
                    {"who", who},
                    {"when", DateOf(time)},
                    {"undoable", is_undoable},
                    {"undone", is_undone}});
    absl::StrAppendFormat(&lines, "%d  %s  %s: %s%s\n", number, DateOf(time), Printable(who),
                          Printable(what), is_undone ? " (undone)" : "");
  }
  return PrintReport(arguments, json, lines);
}

absl::Status RunStreams(const EditArguments& arguments) {
  ASSIGN_OR_RETURN(const Source source, Source::Open(arguments.source));
  ASSIGN_OR_RETURN(const client::SiteDescription site, source.site().Describe());
  Json json = Json::array();
  std::string lines;
  for (const client::StreamReport& s : site.streams) {
    const double duration_s = 1e-9 * static_cast<double>(s.last_stamp_ns - s.first_stamp_ns);
    json.push_back({{"id", s.trajectory_id},
                    {"robot", s.robot},
                    {"component", s.component},
                    {"standing", NameOf(s.standing)},
                    {"update", s.is_update},
                    {"started", s.started ? Json(DateOf(*s.started)) : Json()},
                    {"seconds", duration_s},
                    {"frames", s.frame_count},
                    {"odometry_only_frames", s.odometry_only_count},
                    {"lost_frames", s.lost_count},
                    {"warnings", s.warnings}});
    absl::StrAppendFormat(
        &lines,
        "%s %d: robot '%s', %s, component %d, %s%.0f s, %d frames, %d by odometry only, %d lost\n",
        s.is_update ? "update" : "trajectory", s.trajectory_id, Printable(s.robot),
        NameOf(s.standing), s.component, s.started ? DateOf(*s.started) + ", " : "", duration_s,
        s.frame_count, s.odometry_only_count, s.lost_count);
    for (const std::string& warning : s.warnings)
      absl::StrAppend(&lines, "  ", Printable(warning), "\n");
  }
  return PrintReport(arguments, json, lines);
}

absl::Status RunLoops(const EditArguments& arguments) {
  ASSIGN_OR_RETURN(const Source source, Source::Open(arguments.source));
  ASSIGN_OR_RETURN(const std::vector<client::Loop> loops,
                   source.site().ListLoops(arguments.component));
  Json json = Json::array();
  std::string lines;
  for (const auto& [name, ends, residual_m, residual_rad, chi_square] : loops) {
    const Eigen::Vector3d& at = ends[1].position;
    json.push_back({{"name", name},
                    {"position", {at.x(), at.y(), at.z()}},
                    {"residual_m", residual_m},
                    {"residual_rad", residual_rad},
                    {"chi_square", chi_square}});
    absl::StrAppendFormat(
        &lines, "%-16s at %.2f %.2f %.2f: off by %.1f cm and %.2f degrees, chi-square %.1f\n",
        Printable(name), at.x(), at.y(), at.z(), 100 * residual_m, residual_rad * 180 / M_PI,
        chi_square);
  }
  return PrintReport(arguments, json, lines);
}

}  // namespace voxhub
