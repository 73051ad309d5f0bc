#include "server/robots/robot_mapper.h"

#include <utility>

#include "absl/time/clock.h"
#include "proto/status/macros.h"

namespace voxhub {
namespace {

// After this long without a frame that fits, the robot starts a submap afresh, so that what it
// sees from then on is mapped. Loops then find where that belongs.
constexpr int64_t kMaxLostNs = 1'500'000'000;

}  // namespace

RobotMapper::RobotMapper(const std::shared_ptr<LoopCloser>& closer, TrajectoryId trajectory,
                         const Assumptions& assumptions, Pacing pacing)
    : map_(closer->map()),
      trajectory_(trajectory),
      front_end_(*map_, map_->SensorsOf(trajectory), assumptions),
      submaps_(*map_, trajectory, front_end_.device(), front_end_.pyramid()),
      links_(trajectory, front_end_.sensors()),
      line_(closer, trajectory, pacing) {}

absl::StatusOr<FramePose> RobotMapper::AddFrame(Frame frame) {
  RETURN_IF_ERROR(map_->writer().status());
  ASSIGN_OR_RETURN(FrameImages images, front_end_.Accept(frame));
  line_.Listen();
  const auto [component, map_T_own] = line_.standing();
  const absl::Time start = absl::Now();

  scene_depth_m_ = UsualDepthM(images.depth_m);
  const std::optional<Eigen::Isometry3d> given = frame.map_T_camera;
  if (given) frame.map_T_camera = map_T_own.inverse() * *given;
  FrontEnd::Location location = front_end_.Locate(frame, std::move(images), submaps_.Model());
  Estimate& estimate = location.estimate;
  links_.Advance(estimate);
  ChooseSubmap(frame.stamp_ns, location);
  if (estimate.trusted) submaps_.Fuse(estimate.local_T_camera);
  Record(frame, estimate, given);
  estimate.MoveBy(map_T_own);
  return FramePose{frame.number, frame.stamp_ns, std::move(estimate),
                   given ? kFirstTrajectory : component, absl::Now() - start};
}

void RobotMapper::ChooseSubmap(int64_t stamp_ns, const FrontEnd::Location& location) {
  const Estimate& estimate = location.estimate;
  // A blank frame says nothing against the model, so that is not given up.
  if (estimate.trusted || location.blank || !submaps_.started()) last_trusted_ns_ = stamp_ns;
  const bool lost = stamp_ns - last_trusted_ns_ > kMaxLostNs;
  if (submaps_.started()) submaps_.Follow(estimate.map_T_local);
  const bool afresh = lost || !submaps_.started();
  if (!afresh && !submaps_.Outgrown(estimate.local_T_camera)) return;

  if (lost) links_.Break();
  if (afresh) last_trusted_ns_ = stamp_ns;
  FinishSubmap();
  submaps_.Open(estimate.map_T_local, estimate.local_T_camera,
                afresh ? SubmapChain::Link::kBroken : SubmapChain::Link::kContinuous);
  keyframe_policy_ = KeyframePolicy(afresh);
  const Eigen::Isometry3d local_T_submap = submaps_.active_T_local().inverse();
  const LinkRecord attachment = links_.AttachSubmap(submaps_.active_id(), local_T_submap);
  map_->writer().Add({.links = {{attachment.id, attachment}}});
  line_.Tell(SubmapOpened{submaps_.active_id(), estimate.map_T_local * local_T_submap,
                          submaps_.previous_id(), attachment});
}

void RobotMapper::FinishSubmap() {
  if (submaps_.started()) line_.Tell(SubmapFinished{submaps_.Finish()});
}

void RobotMapper::Record(Frame& frame, const Estimate& estimate,
                         const std::optional<Eigen::Isometry3d>& given) {
  submap_T_camera_ = submaps_.active_T_local() * estimate.local_T_camera;
  const PoseRecord pose{{trajectory_, frame.number},
                        frame.stamp_ns,
                        submaps_.active_id(),
                        submap_T_camera_,
                        estimate.state};
  MapChanges changes{.poses = gaps_.Add(pose)};
  map_->writer().WaitForRoom();
  if (!estimate.trusted ||
      !keyframe_policy_.Accepts(frame.stamp_ns, submap_T_camera_, scene_depth_m_)) {
    return map_->writer().Add(std::move(changes));
  }
  KeyframeTaken keyframe{pose, estimate.map_T_camera(), links_.LinkKeyframe(pose, estimate, given),
                         KeyframeRecord{pose.frame, std::move(frame.depth), std::move(frame.color),
                                        front_end_.color_from_depth()}};
  changes.keyframes = {*keyframe.images};
  for (const LinkRecord& link : keyframe.links) changes.links[link.id] = link;
  map_->writer().Add(std::move(changes));
  line_.Tell(std::move(keyframe));
}

View RobotMapper::Render(const ViewOptions& options) {
  std::vector<PlacedSubmap> submaps = map_->FinishedSubmaps({.component = trajectory_});
  const Eigen::Isometry3d map_T_submap = map_->SubmapPoses(trajectory_).at(submaps_.active_id());
  submaps.push_back({.map_T_submap = map_T_submap, .grids = submaps_.active()});
  return front_end_.Render(submaps, map_T_submap * submap_T_camera_, options);
}

void RobotMapper::Close() {
  FinishSubmap();
  line_.HangUp();
}

absl::Status RobotMapper::Finish() {
  Close();
  line_.Listen();
  RETURN_IF_ERROR(map_->writer().Flush());
  return line_.status();
}

}  // namespace voxhub
