#include "tools/replay/loaded_frame.h"

#include "proto/codecs/depth_codec.h"
#include "tools/recording/nearest.h"

namespace voxhub {

absl::StatusOr<LoadedFrame> LoadedFrame::Of(const Recording& recording, const RecordedFrame& frame,
                                            const Warn& warn) {
  constexpr int64_t kMaxLagNs = 50'000'000;
  LoadedFrame loaded;
  RETURN_IF_ERROR(loaded.Add(0, recording, frame, warn));
  for (size_t i = 0; i < recording.others.size(); ++i) {
    const Recording& other = recording.others[i];
    const RecordedFrame* shot = Nearest(other.frames, frame.depth.stamp_ns, kMaxLagNs,
                                        [](const RecordedFrame& f) { return f.depth.stamp_ns; });
    if (shot == nullptr) continue;
    if (const absl::Status status = loaded.Add(i + 1, other, *shot, warn); !status.ok())
      warn(absl::StrCat(status.message(), "; the frame goes without that camera"));
  }
  return loaded;
}

absl::Status LoadedFrame::Add(size_t camera, const Recording& recording, const RecordedFrame& frame,
                              const Warn& warn) {
  if (!recording.has_depth) {
    ASSIGN_OR_RETURN(std::string jpeg, recording.LoadJpeg(frame.depth));
    images_.push_back({camera, frame.depth.stamp_ns, "", std::move(jpeg)});
    return absl::OkStatus();
  }
  ASSIGN_OR_RETURN(const Image<uint16_t> depth, recording.LoadDepth(frame.depth));
  const absl::StatusOr<std::string> jpeg = frame.color ? recording.LoadJpeg(*frame.color) : "";
  if (!jpeg.ok()) warn(absl::StrCat(jpeg.status().message(), "; the frame goes without colour"));
  images_.push_back({camera, frame.depth.stamp_ns, CompressDepth(depth.pixels), jpeg.value_or(""),
                     recording.ColorStamp(frame)});
  return absl::OkStatus();
}

size_t LoadedFrame::Bytes() const {
  size_t bytes = 0;
  for (const Images& images : images_) bytes += images.depth.size() + images.jpeg.size();
  return bytes;
}

client::Frame LoadedFrame::ToSend() const {
  const Images& first = images_.front();
  client::Frame frame{.stamp_ns = first.stamp_ns,
                      .compressed_depth = first.depth,
                      .jpeg = first.jpeg,
                      .color_stamp_ns = first.color_stamp_ns};
  for (const Images& other : std::span(images_).subspan(1)) {
    frame.others.push_back({.camera = other.camera,
                            .stamp_ns = other.stamp_ns,
                            .compressed_depth = other.depth,
                            .jpeg = other.jpeg,
                            .color_stamp_ns = other.color_stamp_ns});
  }
  return frame;
}

}  // namespace voxhub
