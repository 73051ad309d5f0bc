#include "tools/replay/frames_file.h"

#include <algorithm>
#include <cmath>

#include "absl/strings/ascii.h"
#include "absl/strings/str_format.h"
#include "absl/strings/strip.h"
#include "tools/recording/files.h"
#include "tools/recording/stamps.h"
#include "voxhub/v1/robot_service.pb.h"

namespace voxhub {

FrameReport FrameReport::Of(const client::FramePose& pose) {
  return {pose.stamp_ns,
          pose.state,
          pose.reason,
          pose.fit,
          pose.moving_share,
          pose.free_directions.size(),
          std::sqrt(pose.covariance.diagonal().head<3>().sum()),
          std::sqrt(pose.covariance.diagonal().tail<3>().sum())};
}

absl::Status WriteFrames(const std::filesystem::path& path, const Trajectory& trajectory,
                         std::span<const FrameReport> reports) {
  std::string text =
      "stamp,state,reason,overlap,inlier_ratio,residual_m,feature_count,moving_share,"
      "free_directions,sigma_m,sigma_rad\n";
  for (const StampedPose& pose : trajectory) {
    // A long outage can leave a frame in the map whose answer never reached the robot.
    const auto found = std::ranges::lower_bound(reports, pose.stamp_ns, {}, &FrameReport::stamp_ns);
    const FrameReport r =
        found != reports.end() && found->stamp_ns == pose.stamp_ns ? *found : FrameReport();
    const int reason = static_cast<int>(r.reason);
    const std::string name = v1::TrackingReason_Name(
        static_cast<v1::TrackingReason>(v1::TrackingReason_IsValid(reason) ? reason : 0));
    absl::StrAppendFormat(&text, "%s,%s,%s,%.3f,%.3f,%.5f,%d,%.3f,%d,%.5f,%.5f\n",
                          FormatStamp(pose.stamp_ns),
                          v1::TrackingState_Name(static_cast<v1::TrackingState>(r.state)),
                          absl::AsciiStrToLower(absl::StripPrefix(name, "REASON_")), r.fit.overlap,
                          r.fit.inlier_ratio, r.fit.residual_m, r.fit.feature_count, r.moving_share,
                          r.free_direction_count, r.sigma_m, r.sigma_rad);
  }
  return WriteFile(path, text);
}

}  // namespace voxhub
