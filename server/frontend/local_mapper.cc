#include "server/frontend/local_mapper.h"

#include <algorithm>
#include <utility>

#include "absl/time/clock.h"
#include "proto/status/macros.h"
#include "server/frontend/checkpoint.h"

namespace voxhub {
namespace {

// After this long without a frame that fits, the robot starts a submap afresh, so that what it
// sees from then on is mapped. Loops then find where that belongs.
constexpr int64_t kMaxLostNs = 1'500'000'000;
// In a row, in a hurry. Keyframes hold all surfaces, so the others only smooth them.
constexpr int kMaxUnfusedFrames = 3;

// A frame as the store has it now. The rest is as of the bookmark, whose frame is at `map_T_last`.
FramePose Recalled(const PlacedPose& placed, const Bookmark& bookmark,
                   const Eigen::Isometry3d& map_T_last, TrajectoryId component) {
  const Tracker::Memory& memory = bookmark.front_end.tracker;
  const Eigen::Isometry3d map_T_camera = placed.map_T_submap * placed.pose.submap_T_camera;
  Estimate estimate{.state = placed.pose.state,
                    .map_T_local = Eigen::Isometry3d::Identity(),
                    .local_T_camera = map_T_camera,
                    .smooth_T_camera = memory.start_T_local * memory.local_T_smooth *
                                       map_T_last.inverse() * map_T_camera,
                    .covariance = bookmark.covariance,
                    .gyroscope_bias = memory.parameters.segment<3>(State::kGyroscopeBias),
                    .odometry_clock_offset_s = memory.parameters[State::kOdometryClock]};
  if (estimate.state != TrackingState::kTracking) estimate.free_directions = AllDirections();
  return {placed.pose.frame.number, placed.pose.stamp_ns, std::move(estimate), component};
}

absl::Status CheckSameJoints(const std::optional<State::Arm>& arm,
                             const Articulation* articulation) {
  const bool same = arm ? articulation != nullptr &&
                              arm->joint_count() == articulation->skeleton.joint_count() &&
                              arm->elastic_angles.size() == std::ssize(articulation->elastic)
                        : articulation == nullptr;
  return same ? absl::OkStatus()
              : absl::FailedPreconditionError(
                    "the stream began with other joints; resume it with the same articulation");
}

}  // namespace

RobotMapper::RobotMapper(const std::shared_ptr<LoopCloser>& closer, TrajectoryId trajectory,
                         const Assumptions& assumptions, Pacing pacing,
                         std::shared_ptr<const Articulation> articulation)
    : map_(closer->map()),
      trajectory_(trajectory),
      front_end_(*map_, map_->SensorsOf(trajectory), assumptions, std::move(articulation)),
      submaps_(*map_, trajectory, front_end_.device(), front_end_.pyramid()),
      links_(trajectory, front_end_.sensors()),
      line_(closer, trajectory, pacing) {}

absl::StatusOr<RobotMapper::Resumption> RobotMapper::Resume(uint64_t answered_frame) {
  constexpr int kMaxMissedPoses = 1000;
  RETURN_IF_ERROR(map_->writer().Flush());
  const absl::StatusOr<std::string> bytes = map_->store().ReadBookmark(trajectory_);
  if (absl::IsNotFound(bytes.status())) return Resumption();
  RETURN_IF_ERROR(bytes.status());
  ASSIGN_OR_RETURN(const Bookmark bookmark, DecodeBookmark(*bytes));
  RETURN_IF_ERROR(CheckSameJoints(bookmark.front_end.tracker.arm, front_end_.articulation().get()));
  const Eigen::Isometry3d& own_T_local = bookmark.front_end.tracker.map_T_local;
  const Eigen::Isometry3d local_T_camera =
      bookmark.front_end.tracker.local_T_body * front_end_.body_T_camera();
  ASSIGN_OR_RETURN(
      const Foothold foothold,
      line_.closer().Resume({trajectory_, bookmark.frame_number}, own_T_local * local_T_camera));

  resumed_frame_ = bookmark.frame_number;
  line_.Resume(foothold.standing);
  front_end_.Resume(bookmark.frame_number, bookmark.front_end);
  submaps_.Succeed(foothold.submap, foothold.grids, foothold.own_T_submap.inverse() * own_T_local);
  links_.Resume(bookmark.links, foothold.anchor, own_T_local.inverse() * foothold.own_T_anchor,
                local_T_camera);

  RETURN_IF_ERROR(map_->writer().Flush());
  ASSIGN_OR_RETURN(
      const std::vector<PlacedPose> missed,
      map_->ReadPoses({trajectory_, std::min(answered_frame, resumed_frame_)}, kMaxMissedPoses));
  Resumption resumption{resumed_frame_};
  for (const PlacedPose& pose : missed) {
    resumption.missed_poses.push_back(
        Recalled(pose, bookmark, foothold.standing.map_T_own * own_T_local * local_T_camera,
                 foothold.standing.component));
  }
  return resumption;
}

absl::StatusOr<FramePose> RobotMapper::AddFrame(Frame frame, OnLocated on_located) {
  RETURN_IF_ERROR(StoreStatus());
  ASSIGN_OR_RETURN(std::vector<FrameImages> images, front_end_.Accept(frame));
  line_.Listen();
  const auto [component, map_T_own] = line_.standing();
  const absl::Time start = absl::Now();

  const double scene_depth_m = UsualDepthM(images.front().depth_m);
  const std::optional<Eigen::Isometry3d> given = frame.map_T_camera;
  if (given) frame.map_T_camera = map_T_own.inverse() * *given;
  const FrontEnd::Location location = front_end_.Locate(frame, std::move(images), submaps_.Model());
  const Estimate& estimate = location.estimate;
  FramePose pose{frame.number, frame.stamp_ns, estimate, given ? kFirstTrajectory : component};
  pose.estimate.MoveBy(map_T_own);
  pose.movers = location.movers;
  pose.mapping_time = pose.tracking_time = absl::Now() - start;
  on_located(pose);

  links_.Advance(estimate);
  ChooseSubmap(frame.stamp_ns, location);
  submap_T_camera_ = submaps_.active_T_local() * estimate.local_T_camera;
  coverage_.Note(location.movers, submaps_.Sweep(frame.stamp_ns, location.frames));
  const bool is_keyframe = NeedsKeyframe(frame.stamp_ns, location, scene_depth_m);
  if (is_keyframe || !frame.hurried || ++unfused_count_ > kMaxUnfusedFrames) {
    submaps_.Fuse(location.frames);
    unfused_count_ = 0;
  }
  Record(frame, location, given, is_keyframe);
  pose.mapping_time = absl::Now() - start;
  return pose;
}

bool RobotMapper::NeedsKeyframe(int64_t stamp_ns, const FrontEnd::Location& location,
                                double scene_depth_m) {
  if (!location.estimate.trusted) return false;
  if (keyframe_policy_.Accepts(stamp_ns, submap_T_camera_, scene_depth_m)) return true;
  const Segmenter* segmenter = location.frames.front().segmenter;
  return segmenter != nullptr &&
         coverage_.NeedsKeyframe(stamp_ns, segmenter->glimpse(), location.movers, submap_T_camera_);
}

void RobotMapper::ChooseSubmap(int64_t stamp_ns, const FrontEnd::Location& location) {
  const Estimate& estimate = location.estimate;
  // A blank frame says nothing against the model, so that is not given up.
  if (estimate.trusted || location.blank || !submaps_.started()) last_trusted_ns_ = stamp_ns;
  const bool lost = stamp_ns - last_trusted_ns_ > kMaxLostNs;
  if (submaps_.started()) submaps_.Follow(estimate.map_T_local);
  const bool afresh = lost || (!submaps_.started() && !submaps_.previous());
  if (!lost && submaps_.started() && !submaps_.Outgrown(estimate.local_T_camera)) return;

  if (lost) links_.Break();
  if (afresh) last_trusted_ns_ = stamp_ns;
  FinishSubmap();
  submaps_.Open(estimate.map_T_local, estimate.local_T_camera,
                afresh ? SubmapChain::Link::kBroken : SubmapChain::Link::kContinuous);
  keyframe_policy_ = KeyframePolicy(afresh);
  coverage_ = {};
  const Eigen::Isometry3d local_T_submap = submaps_.active_T_local().inverse();
  const LinkRecord attachment = links_.AttachSubmap(submaps_.active_id(), local_T_submap);
  map_->writer().Add({.links = {{attachment.id, attachment}}});
  line_.Tell(SubmapOpened{submaps_.active_id(), estimate.map_T_local * local_T_submap,
                          submaps_.previous_id(), attachment});
}

void RobotMapper::FinishSubmap() {
  if (submaps_.started()) line_.Tell(SubmapFinished{submaps_.Finish()});
}

void RobotMapper::Record(Frame& frame, const FrontEnd::Location& location,
                         const std::optional<Eigen::Isometry3d>& given, bool is_keyframe) {
  const Estimate& estimate = location.estimate;
  const PoseRecord pose{{trajectory_, frame.number},
                        frame.stamp_ns,
                        submaps_.active_id(),
                        submap_T_camera_,
                        estimate.state};
  MapChanges changes{.poses = gaps_.Add(pose)};
  std::optional<KeyframeTaken> keyframe;
  if (is_keyframe) {
    submaps_.Carve(location.frames);
    keyframe = {pose, estimate.map_T_camera(), links_.LinkKeyframe(pose, estimate, given),
                front_end_.MakeKeyframe(trajectory_, frame)};
    if (const Segmenter* segmenter = location.frames.front().segmenter) {
      keyframe->may_clear = true;
      keyframe->vacancies = coverage_.AddKeyframe(frame.stamp_ns, segmenter->glimpse(),
                                                  location.movers, submap_T_camera_);
    }
    changes.keyframes = {*keyframe->images};
    for (const LinkRecord& link : keyframe->links) changes.links[link.id] = link;
  }
  changes.bookmarks[trajectory_] =
      EncodeBookmark({frame.number, estimate.covariance, front_end_.Remember(), links_.Remember()});
  map_->writer().WaitForRoom();
  map_->writer().Add(std::move(changes));
  if (keyframe) line_.Tell(*std::move(keyframe));
}

absl::StatusOr<View> RobotMapper::Render(const ViewOptions& options) {
  const SubmapRef active = map_->FindSubmap(submaps_.active_id()).value();
  const Eigen::Isometry3d map_T_camera = active.map_T_submap * submap_T_camera_;
  Scenery scenery{{{active.id, active.map_T_submap, submaps_.active()}},
                  front_end_.SubmapsInView(*map_, trajectory_, map_T_camera)};
  // The one before need not be paged in, unless it was rebuilt.
  const auto previous = std::ranges::find_if(scenery.others, [this](const SubmapRef& submap) {
    return submap.id == submaps_.previous_id() && submap.generation == 0;
  });
  if (previous != scenery.others.end()) {
    scenery.at_hand.push_back({previous->id, previous->map_T_submap, submaps_.previous()});
    scenery.others.erase(previous);
  }
  return front_end_.Render(std::move(scenery), map_T_camera, options);
}

uint64_t RobotMapper::DurableFrame() const {
  return std::max(resumed_frame_, map_->writer().DurableFrame(trajectory_));
}

void RobotMapper::Close(bool broken) {
  FinishSubmap();
  line_.HangUp(broken);
}

absl::Status RobotMapper::Finish() {
  Close(/*broken=*/false);
  line_.Listen();
  RETURN_IF_ERROR(map_->writer().Flush());
  return line_.status();
}

}  // namespace voxhub
