#include "tools/recorder/recorder.h"

#include <algorithm>
#include <atomic>

#include "absl/strings/ascii.h"
#include "absl/time/clock.h"
#include "proto/status/macros.h"
#include "server/threads/catch_to_status.h"
#include "server/threads/thread_pool.h"
#include "tools/recorder/folder_writer.h"
#include "tools/recording/files.h"

namespace voxhub {
namespace {

class Recorder {
 public:
  Recorder(std::filesystem::path folder, uint64_t max_bytes, Log warn)
      : folder_(std::move(folder)), max_bytes_(max_bytes), warn_(std::move(warn)) {
    std::error_code error;
    for (const auto& entry : std::filesystem::recursive_directory_iterator(folder_, error))
      bytes_ += entry.is_regular_file(error) ? entry.file_size(error) : 0;
  }

  // This is empty while its folder is being made, and once it has failed.
  using Recording = std::shared_ptr<std::optional<FolderWriter>>;

  Recording Start(const v1::OpenStream& open) {
    auto recording = std::make_shared<std::optional<FolderWriter>>();
    Post(recording, [this, open](std::optional<FolderWriter>& writer) {
      ASSIGN_OR_RETURN(writer, FolderWriter::Open(NewFolderFor(open), open));
      bytes_ += writer->bytes();
      return absl::OkStatus();
    });
    return recording;
  }

  void Add(const Recording& recording, const v1::RobotMessage& message) {
    constexpr size_t kMaxWaitingBytes = 256 << 20;
    if (waiting_bytes_ > kMaxWaitingBytes) {
      if (!has_fallen_behind_.exchange(true))
        warn_("the recorder is behind, and leaves frames out");
      return;
    }
    const size_t size = message.SpaceUsedLong();
    waiting_bytes_ += size;
    Post(
        recording,
        [this, message](std::optional<FolderWriter>& writer) {
          if (!writer) return absl::OkStatus();
          const uint64_t before = writer->bytes();
          absl::Status status = writer->Add(message);
          bytes_ += writer->bytes() - before;
          return status;
        },
        size);
  }

 private:
  void Post(const Recording& recording,
            std::function<absl::Status(std::optional<FolderWriter>&)> write, size_t size = 0) {
    pool_.Post([this, recording, size, write = std::move(write)] {
      waiting_bytes_ -= size;
      if (bytes_ >= max_bytes_) {
        if (!std::exchange(is_full_, true))
          warn_(absl::StrCat("recording stops, since ", folder_.string(),
                             " has reached --record-limit"));
        return;
      }
      const absl::Status status = CatchToStatus([&] { return write(*recording); });
      if (status.ok()) return;
      warn_(absl::StrCat("a recording stops: ", status.message()));
      recording->reset();
    });
  }

  std::filesystem::path NewFolderFor(const v1::OpenStream& open) const {
    constexpr size_t kMaxNameBytes = 40;
    std::string robot = open.robot().substr(0, kMaxNameBytes);
    std::ranges::replace_if(
        robot, [](char c) { return !absl::ascii_isalnum(c) && c != '-'; }, '_');
    const std::string name =
        absl::FormatTime("%Y%m%d-%H%M%S_", absl::Now(), absl::UTCTimeZone()) + robot;
    std::filesystem::path path = folder_ / open.map() / name;
    for (int count = 2; Exists(path); ++count)
      path.replace_filename(absl::StrCat(name, "_", count));
    return path;
  }

  const std::filesystem::path folder_;
  const uint64_t max_bytes_;
  const Log warn_;
  std::atomic<size_t> waiting_bytes_ = 0;
  std::atomic<bool> has_fallen_behind_ = false;
  // These two are the writing thread's.
  uint64_t bytes_ = 0;
  bool is_full_ = false;
  ThreadPool pool_{{.thread_count = 1, .niceness = 10}};
};

class RecordingTap final : public StreamTap {
 public:
  RecordingTap(std::shared_ptr<Recorder> recorder, const v1::OpenStream& open)
      : recorder_(std::move(recorder)), recording_(recorder_->Start(open)) {}

  void Add(const v1::RobotMessage& message) override {
    if (message.has_frame() || message.has_samples()) recorder_->Add(recording_, message);
  }

 private:
  const std::shared_ptr<Recorder> recorder_;
  const Recorder::Recording recording_;
};

}  // namespace

absl::StatusOr<StreamTapFactory> MakeRecorder(const std::filesystem::path& folder,
                                              uint64_t max_bytes, Log warn) {
  RETURN_IF_ERROR(MakeFolder(folder));
  return [recorder = std::make_shared<Recorder>(folder, max_bytes, std::move(warn))](
             const v1::OpenStream& open) -> std::unique_ptr<StreamTap> {
    return std::make_unique<RecordingTap>(recorder, open);
  };
}

}  // namespace voxhub
