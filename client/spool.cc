#include "client/spool.h"

#include <fcntl.h>
#include <sys/file.h>
#include <unistd.h>

#include <cerrno>
#include <cmath>
#include <cstring>
#include <fstream>
#include <sstream>
#include <utility>

#include "absl/strings/str_cat.h"
#include "proto/status/macros.h"

namespace voxhub::client {
namespace {

namespace fs = std::filesystem;

// A frame's samples sort before it.
constexpr const char* kSamplesExtension = ".before";
constexpr const char* kFrameExtension = ".frame";

std::string NameOf(uint64_t number) { return absl::StrCat(absl::Dec(number, absl::kZeroPad20)); }

absl::Status CannotWrite(const fs::path& path) {
  return absl::FailedPreconditionError(
      absl::StrCat("cannot write ", path.string(), ": ", std::strerror(errno)));
}

// A crash leaves the old file or the new one.
absl::Status WriteWhole(const fs::path& file, const google::protobuf::Message& message) {
  const fs::path partial = fs::path(file) += ".partial";
  std::ofstream stream(partial, std::ios::binary);
  message.SerializeToOstream(&stream);
  stream.close();
  if (stream && std::rename(partial.c_str(), file.c_str()) == 0) return absl::OkStatus();
  const absl::Status status = CannotWrite(file);
  std::remove(partial.c_str());
  return status;
}

}  // namespace

std::optional<std::string> Spool::Read(const fs::path& file) {
  std::ostringstream bytes;
  if (!(bytes << std::ifstream(file, std::ios::binary).rdbuf())) return std::nullopt;
  return std::move(bytes).str();
}

Spool::Spool(fs::path folder, uint64_t max_bytes, int lock)
    : folder_(std::move(folder)), max_bytes_(max_bytes), lock_(lock) {
  std::error_code error;
  for (fs::recursive_directory_iterator entry(folder_, error), end; entry != end;
       entry.increment(error)) {
    const fs::path extension = entry->path().extension();
    if (entry.depth() != 1 || (extension != kSamplesExtension && extension != kFrameExtension))
      continue;
    if (const uint64_t size = entry->file_size(error); !error)
      bytes_ += files_[entry->path()] = size;
  }
}

Spool::~Spool() { close(lock_); }

absl::StatusOr<std::unique_ptr<Spool>> Spool::Open(const fs::path& folder, uint64_t max_bytes,
                                                   v1::OpenStream& open) {
  std::error_code ignored;
  fs::create_directories(folder, ignored);
  const int lock = ::open((folder / "lock").c_str(), O_CREAT | O_RDWR | O_CLOEXEC, 0644);
  if (lock < 0) return CannotWrite(folder);
  std::unique_ptr<Spool> spool(new Spool(folder, max_bytes, lock));
  if (flock(lock, LOCK_EX | LOCK_NB) != 0) {
    return absl::FailedPreconditionError(
        absl::StrCat("another robot uses the spool folder ", folder.string()));
  }
  v1::OpenStream last;
  v1::SpoolState& state = spool->restored_;
  const bool is_sound = last.ParseFromString(Read(folder / "open").value_or("")) &&
                        state.ParseFromString(Read(folder / "state").value_or(""));
  if (!is_sound || last.map() != open.map()) {
    state.clear_map_t_odom();
  } else if (last.sensors().SerializeAsString() == open.sensors().SerializeAsString() &&
             state.max_frame_number() > 0) {
    open.set_stream_id(last.stream_id());
  }
  spool->open_ = open;
  RETURN_IF_ERROR(WriteWhole(folder / "open", open));
  return spool;
}

absl::Status Spool::Save(const v1::SpoolState& state) {
  const absl::MutexLock lock(&mutex_);
  return WriteWhole(folder_ / "state", state);
}

absl::Status Spool::Append(std::span<const v1::RobotMessage> messages) {
  const absl::MutexLock lock(&mutex_);
  absl::Status status;
  for (const v1::RobotMessage& message : messages)
    message.has_frame() ? status.Update(AppendFrame(message)) : samples_.MergeFrom(message);
  return status;
}

absl::Status Spool::AppendFrame(const v1::RobotMessage& message) {
  // The tracker follows a hand-held camera at 5 Hz. This is a little less, for jitter.
  constexpr double kIntervalNs = 0.19e9;
  const v1::Frame& frame = message.frame();
  const double elapsed_ns =
      static_cast<double>(frame.stamp_ns()) - static_cast<double>(last_stamp_ns_);
  if (!segment_.empty() && std::abs(elapsed_ns) < std::ldexp(kIntervalNs, thinnings_))
    return absl::OkStatus();
  const v1::RobotMessage samples = std::exchange(samples_, {});
  const std::string name = NameOf(frame.number());
  if (segment_.empty()) {
    v1::OpenStream open = open_;
    open.set_backlog_of(open_.stream_id());
    open.set_stream_id(absl::StrCat(open_.stream_id(), "-", frame.number()));
    open.set_pacing(v1::OpenStream::REPLAY);
    std::error_code ignored;
    fs::create_directory(folder_ / name, ignored);
    RETURN_IF_ERROR(WriteWhole(folder_ / name / "open", open));
    segment_ = folder_ / name;
  }
  last_stamp_ns_ = frame.stamp_ns();
  if (samples.has_samples()) RETURN_IF_ERROR(Add(segment_ / (name + kSamplesExtension), samples));
  v1::RobotMessage kept = message;
  kept.mutable_frame()->clear_has_detail();
  kept.mutable_frame()->clear_view();
  RETURN_IF_ERROR(Add(segment_ / (name + kFrameExtension), kept));
  MakeRoom();
  return absl::OkStatus();
}

absl::Status Spool::Add(const fs::path& file, const google::protobuf::Message& message) {
  RETURN_IF_ERROR(WriteWhole(file, message));
  bytes_ -= files_[file];
  bytes_ += files_[file] = message.ByteSizeLong();
  return absl::OkStatus();
}

Spool::Files::iterator Spool::Erase(Files::iterator file) {
  std::remove(file->first.c_str());
  bytes_ -= file->second;
  return files_.erase(file);
}

// At first every second frame goes. When they would get too sparse to track, the oldest do.
void Spool::MakeRoom() {
  constexpr int kMaxThinnings = 2;
  if (bytes_ > max_bytes_ && thinnings_ < kMaxThinnings) {
    ++thinnings_;
    fs::path segment;
    int count = 0;
    for (auto file = files_.begin(); file != files_.end();) {
      if (std::exchange(segment, file->first.parent_path()) != file->first.parent_path()) count = 0;
      const bool goes = file->first.extension() == kFrameExtension && count++ % 2 == 1;
      file = goes ? Erase(file) : std::next(file);
    }
  }
  while (bytes_ > max_bytes_) {
    const fs::path segment = files_.begin()->first.parent_path();
    const auto next = Erase(files_.begin());
    std::error_code ignored;
    if (segment != segment_ && (next == files_.end() || next->first.parent_path() != segment))
      fs::remove_all(segment, ignored);
  }
}

void Spool::CloseSegment() {
  const absl::MutexLock lock(&mutex_);
  segment_.clear();
  samples_.Clear();
}

std::optional<Spool::Segment> Spool::OldestSegment() const {
  const absl::MutexLock lock(&mutex_);
  if (files_.empty() || files_.begin()->first.parent_path() == segment_) return std::nullopt;
  Segment segment{files_.begin()->first.parent_path()};
  for (const auto& [file, size] : files_) {
    if (file.parent_path() != segment.folder) break;
    segment.files.push_back(file);
  }
  return segment;
}

void Spool::Remove(const Segment& segment) {
  const absl::MutexLock lock(&mutex_);
  for (const fs::path& file : segment.files) {
    if (const auto found = files_.find(file); found != files_.end()) Erase(found);
  }
  std::error_code ignored;
  fs::remove_all(segment.folder, ignored);
  if (files_.empty()) thinnings_ = 0;
}

uint64_t Spool::bytes() const {
  const absl::MutexLock lock(&mutex_);
  return bytes_;
}

}  // namespace voxhub::client
