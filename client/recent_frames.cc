#include "client/recent_frames.h"

#include <algorithm>
#include <cstring>
#include <utility>

#include "client/quality_ladder.h"

namespace voxhub::client {
namespace {

template <typename Visit>
void ForEachImage(Frame& frame, const Visit& visit) {
  const auto visit_all = [&visit](auto& images) {
    visit(images.depth);
    visit(images.depth_m);
    visit(images.compressed_depth);
    visit(images.rgb);
    visit(images.jpeg);
  };
  visit_all(frame);
  std::ranges::for_each(frame.others, visit_all);
}

template <typename View>
size_t WordsOf(const View& view) {
  return (view.size() * sizeof(view[0]) + sizeof(uint64_t) - 1) / sizeof(uint64_t);
}

}  // namespace

void RecentFrames::Keep(uint64_t number, const Frame& frame) {
  // At 30 Hz, this serves a round trip of half a second.
  constexpr size_t kMaxFrames = 16;
  const absl::MutexLock lock(&mutex_);
  if (copies_.size() == kMaxFrames) {
    spare_.push_back(std::move(copies_.front().bytes));
    copies_.pop_front();
  }
  Copy& copy = copies_.emplace_back(Copy{number, frame});
  if (!spare_.empty()) {
    copy.bytes = std::move(spare_.back());
    spare_.pop_back();
  }
  copy.frame.mask = {};
  copy.frame.scans.clear();
  for (Shot& shot : copy.frame.others) shot.mask = {};
  size_t words = 0;
  ForEachImage(copy.frame, [&words](const auto& view) { words += WordsOf(view); });
  copy.bytes.resize(words);
  uint64_t* next = copy.bytes.data();
  ForEachImage(copy.frame, [&next]<typename View>(View& view) {
    if (view.empty()) return;
    std::memcpy(next, view.data(), view.size() * sizeof(view[0]));
    view = View(reinterpret_cast<decltype(view.data())>(next), view.size());
    next += WordsOf(view);
  });
}

void RecentFrames::ForgetBefore(uint64_t number) {
  const absl::MutexLock lock(&mutex_);
  for (; !copies_.empty() && copies_.front().number < number; copies_.pop_front())
    spare_.push_back(std::move(copies_.front().bytes));
}

std::optional<v1::RobotMessage> RecentFrames::TakeDetail(uint64_t number, const Sensors& sensors) {
  Copy copy;
  {
    const absl::MutexLock lock(&mutex_);
    const auto found = std::ranges::find(copies_, number, &Copy::number);
    if (found == copies_.end()) return std::nullopt;
    copy = std::move(*found);
    copies_.erase(found);
  }
  absl::StatusOr<v1::Frame> detail = EncodeFrame(
      copy.frame, sensors, std::vector(sensors.others.size() + 1, QualityLadder::kDetail));
  const absl::MutexLock lock(&mutex_);
  spare_.push_back(std::move(copy.bytes));
  if (!detail.ok()) return std::nullopt;
  v1::RobotMessage message;
  *message.mutable_detail() = *std::move(detail);
  message.mutable_detail()->set_number(number);
  return message;
}

}  // namespace voxhub::client
