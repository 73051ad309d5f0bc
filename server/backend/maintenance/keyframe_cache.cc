#include "server/backend/maintenance/keyframe_cache.h"

#include <tbb/parallel_for.h>

#include <algorithm>

#include "proto/codecs/decode.h"
#include "proto/status/macros.h"
#include "server/sensors/frame.h"

namespace voxhub {
namespace {

size_t CapacityFor(const Map& map) {
  constexpr size_t kBytesPerKeyframe = 600'000;
  return std::clamp<size_t>(map.resources().cache->budget().memory_bytes / 8 / kBytesPerKeyframe,
                            12, 80);
}

}  // namespace

KeyframeCache::KeyframeCache(const Map& map) : map_(map), capacity_(CapacityFor(map)) {}

absl::StatusOr<std::vector<KeyframeCache::Images>> KeyframeCache::Load(
    std::span<const PoseRecord> keyframes) {
  const auto find = [this](FrameId frame) {
    return std::ranges::find(entries_, frame, &std::pair<FrameId, Images>::first);
  };
  std::vector<absl::StatusOr<Images>> found(keyframes.size());
  tbb::parallel_for(size_t{0}, keyframes.size(), [&](size_t i) {
    const auto entry = find(keyframes[i].frame);
    found[i] = entry != entries_.end() ? entry->second : Decode(keyframes[i]);
  });
  std::vector<Images> images;
  for (size_t i = 0; i < keyframes.size(); ++i) {
    if (!absl::IsDataLoss(found[i].status())) RETURN_IF_ERROR(found[i].status());
    if (const auto entry = find(keyframes[i].frame); entry != entries_.end()) entries_.erase(entry);
    entries_.emplace_front(keyframes[i].frame, images.emplace_back(found[i].value_or(nullptr)));
  }
  entries_.resize(std::min(entries_.size(), capacity_));
  return images;
}

absl::StatusOr<KeyframeCache::Images> KeyframeCache::Decode(const PoseRecord& keyframe) const {
  ASSIGN_OR_RETURN(const KeyframeRecord record, map_.store().ReadKeyframe(keyframe.frame));
  const Sensors sensors = map_.SensorsOf(keyframe.frame.trajectory);
  ASSIGN_OR_RETURN(const FrameImages images,
                   DecodeKept(record, sensors, RawFrame::MaxHalvings(sensors.camera)));
  RawFrame frame(images, sensors.camera, sensors.noise);
  frame.Mask(DecodeMask(record.dynamic_mask).value_or(Image<uint8_t>()));
  return std::make_shared<const KeyframeImages>(
      std::move(frame), CameraModel(sensors.camera, CalibrationOf(sensors, record.color_from_depth),
                                    keyframe.motion));
}

}  // namespace voxhub
