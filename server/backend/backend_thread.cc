#include "server/backend/backend_thread.h"

#include <utility>

#include "proto/status/errors.h"
#include "proto/status/macros.h"
#include "server/threads/catch_to_status.h"

namespace voxhub {
namespace {

// More than the replays of a few robots ever have waiting.
constexpr size_t kMaxJobsWithImages = 256;
// Of a few kilobytes each. A robot waits only beyond this.
constexpr size_t kMaxJobs = 50'000;

}  // namespace

absl::StatusOr<std::shared_ptr<LoopCloser>> LoopCloser::Open(std::shared_ptr<Map> map) {
  ASSIGN_OR_RETURN(std::unique_ptr<Survey> survey, Survey::Load(*map));
  return std::shared_ptr<LoopCloser>(new LoopCloser(std::move(map), std::move(survey)));
}

LoopCloser::LoopCloser(std::shared_ptr<Map> map, std::unique_ptr<Survey> survey)
    : map_(std::move(map)),
      surveyor_(std::move(survey)),
      atlas_(surveyor_.atlas()),
      background_({.niceness = 10, .yields = [] { return true; }, .max_waiting = kMaxJobs}) {
  background_.Post([this] {
    const absl::Status indexed = Guarded([this] {
      surveyor_.IndexPlaces();
      return absl::OkStatus();
    });
    if (!indexed.ok())
      map_->resources().warn(absl::StrCat("not all places can be recognised: ", indexed.message()));
    indexed_.Notify();
  });
}

std::shared_ptr<Answer> LoopCloser::Tell(TrajectoryId trajectory, Report report) {
  if (auto* keyframe = std::get_if<KeyframeTaken>(&report);
      keyframe != nullptr && background_.WaitingCount() >= kMaxJobsWithImages) {
    keyframe->images.reset();
    keyframe->vacancies.clear();
  }
  auto answer = std::make_shared<Answer>();
  background_.Post([this, trajectory, report = std::move(report), answer] {
    answer->Give(Within("loop closure failed", Guarded([&] {
                          const absl::MutexLock lock(&surveyor_mutex_);
                          return surveyor_.Take(trajectory, report);
                        })));
  });
  return answer;
}

absl::StatusOr<Foothold> LoopCloser::Resume(FrameId last, const Eigen::Isometry3d& own_T_camera) {
  const absl::MutexLock lock(&surveyor_mutex_);
  return surveyor_.Resume(last, own_T_camera);
}

absl::StatusOr<Refinement> LoopCloser::Refine(const std::function<bool()>& cancelled) {
  RETURN_IF_ERROR(map_->CheckWritable());
  indexed_.WaitForNotification();
  const absl::MutexLock lock(&surveyor_mutex_);
  ASSIGN_OR_RETURN(const Refinement refinement, surveyor_.Refine(cancelled));
  RETURN_IF_ERROR(map_->writer().Flush());
  return refinement;
}

}  // namespace voxhub
