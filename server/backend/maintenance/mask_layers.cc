#include "server/backend/maintenance/mask_layers.h"

#include <algorithm>

#include "proto/codecs/decode.h"
#include "proto/codecs/png.h"
#include "proto/status/macros.h"
#include "storage/stored_messages.h"

namespace voxhub {
namespace {

bool ReadLayers(MapStore& store, FrameId frame, stored::MaskLayers& message) {
  return ParseStored(
      store.ReadDocument(DocumentKey::Of(DocumentKind::kMaskLayers, frame)).value_or(""), message);
}

MaskCause CauseOf(const stored::MaskLayers::Layer& layer) {
  return {TrajectoryId{layer.trajectory()}, layer.edit()};
}

// The two may differ in size.
void Unite(const Image<uint8_t>& mask, Image<uint8_t>& all) {
  if (all.empty()) all = {mask.width, mask.height};
  for (int y = 0; y < all.height; ++y) {
    for (int x = 0; x < all.width; ++x)
      all.at(x, y) |= mask.at(x * mask.width / all.width, y * mask.height / all.height);
  }
}

}  // namespace

// Without its layers, all that a keyframe has masked counts as its own robot's doing.
MaskLayers MaskLayers::Read(MapStore& store, const KeyframeRecord& keyframe) {
  MaskLayers layers;
  layers.frame_ = keyframe.frame;
  stored::MaskLayers message;
  const bool is_stored = ReadLayers(store, keyframe.frame, message);
  const auto add_camera = [&](size_t camera, const EncodedImage& dynamic_mask) {
    layers.cameras_.push_back(camera);
    if (const auto mask = DecodeMask(dynamic_mask); !is_stored && mask.ok())
      layers.Add({}, camera, *mask);
  };
  add_camera(0, keyframe.dynamic_mask);
  for (const SecondaryImages& other : keyframe.others) add_camera(other.camera, other.dynamic_mask);
  for (const ScanRecord& scan : keyframe.scans) add_camera(scan.sensor(), scan.mask);
  for (const stored::MaskLayers::Layer& layer : message.layers()) {
    if (const auto mask = DecodeMaskPng(layer.png()); mask.ok())
      layers.Add(CauseOf(layer), layer.camera(), *mask);
  }
  return layers;
}

absl::StatusOr<std::vector<FrameId>> MaskLayers::Find(MapStore& store, MaskCause cause) {
  ASSIGN_OR_RETURN(const auto keys, store.ListDocuments(DocumentKind::kMaskLayers));
  std::vector<FrameId> frames;
  for (const DocumentKey& key : keys) {
    stored::MaskLayers message;
    if (ReadLayers(store, key.frame(), message) &&
        std::ranges::count(message.layers(), cause, CauseOf) > 0)
      frames.push_back(key.frame());
  }
  return frames;
}

void MaskLayers::Add(MaskCause cause, size_t camera, const Image<uint8_t>& mask) {
  const auto found = std::ranges::find_if(
      layers_, [&](const Layer& layer) { return layer.cause == cause && layer.camera == camera; });
  found == layers_.end() ? layers_.push_back({cause, camera, mask}) : Unite(mask, found->mask);
}

void MaskLayers::Remove(MaskCause cause) {
  std::erase_if(layers_, [cause](const Layer& layer) { return layer.cause == cause; });
}

EncodedImage MaskLayers::Union(size_t camera, const std::set<TrajectoryId>& excluded) const {
  Image<uint8_t> all;
  for (const Layer& layer : layers_) {
    if (layer.camera == camera && !excluded.contains(layer.cause.trajectory))
      Unite(layer.mask, all);
  }
  return all.empty() ? EncodedImage() : WrapMask(all);
}

void MaskLayers::ApplyTo(KeyframeRecord& keyframe, const std::set<TrajectoryId>& excluded) const {
  keyframe.dynamic_mask = Union(0, excluded);
  for (SecondaryImages& other : keyframe.others) other.dynamic_mask = Union(other.camera, excluded);
  for (ScanRecord& scan : keyframe.scans) scan.mask = Union(scan.sensor(), excluded);
}

void MaskLayers::Store(const std::set<TrajectoryId>& excluded, MapChanges& changes) const {
  for (const size_t camera : cameras_)
    changes.dynamic_mask.push_back({frame_, camera, Union(camera, excluded)});
  std::optional<std::string>& document =
      changes.documents[DocumentKey::Of(DocumentKind::kMaskLayers, frame_)] = std::nullopt;
  if (std::ranges::count(layers_, MaskCause(), &Layer::cause) == std::ssize(layers_)) return;
  stored::MaskLayers message;
  message.set_tag(kStoredTag);
  for (const auto& [cause, camera, mask] : layers_) {
    stored::MaskLayers::Layer& layer = *message.add_layers();
    layer.set_camera(camera);
    layer.set_trajectory(static_cast<uint32_t>(cause.trajectory));
    layer.set_edit(cause.edit);
    layer.set_png(EncodePng(mask));
  }
  document = message.SerializeAsString();
}

}  // namespace voxhub
