#include "server/rpc/readers/export_stream.h"

#include <atomic>

#include "absl/strings/str_join.h"
#include "absl/synchronization/notification.h"
#include "server/exports/export.h"
#include "server/rpc/messages/messages.h"
#include "server/rpc/reactors.h"

namespace voxhub {
namespace {

std::string LeftOutOf(const Map& map, const v1::ExportRequest& request) {
  std::vector<uint32_t> others;
  for (const TrajectoryId id : map.Components()) others.push_back(static_cast<uint32_t>(id));
  if (others.size() < 2 || request.component() != 0 || request.format() == "voxhub") return "";
  return absl::StrCat("the export has only component ", others.front(),
                      " and leaves out component ",
                      absl::StrJoin(others.begin() + 1, others.end(), ", "),
                      ", since each has a frame of its own; name another with --component");
}

// This outlives its call if that is cancelled while it runs.
struct ExportJob {
  ExportJob(ServerContext& server, v1::ExportRequest request)
      : server(server), request(std::move(request)) {}

  absl::StatusOr<UnreadExports::Handle> Make(const std::function<bool()>& cancelled) {
    ASSIGN_OR_RETURN(const std::shared_ptr<Map> map, server.maps->Find(request.map()));
    warning = LeftOutOf(*map, request);
    ExportOptions options{.format = request.format(),
                          .name = request.name().empty() ? request.map() : request.name(),
                          .texture = request.texture(),
                          .cancelled = cancelled,
                          .on_progress = [this](double share) { progress = share; }};
    if (request.has_max_error_m()) options.max_error_m = request.max_error_m();
    if (request.has_texel_m()) options.texel_m = request.texel_m();
    ASSIGN_OR_RETURN(options.region, RegionOf(request, *map));
    ASSIGN_OR_RETURN(options.band, BandOf(request));
    ASSIGN_OR_RETURN(options.cell_m, CellSizeOf(request, *map));
    ASSIGN_OR_RETURN(Exported made, Export(*map, options));
    return server.unread_exports->Add(std::move(made));
  }

  void Run(const std::function<bool()>& cancelled) {
    result = CatchToStatus([&] { return Make(cancelled); });
    done.Notify();
  }

  ServerContext& server;
  const v1::ExportRequest request;
  std::atomic<double> progress = 0;
  absl::Notification done;
  std::string warning;
  absl::StatusOr<UnreadExports::Handle> result;
};

struct ExportChunks {
  absl::StatusOr<std::optional<v1::FileChunk>> operator()() {
    v1::FileChunk chunk;
    if (!Advance()) {
      chunk.set_progress(job->progress);
      return chunk;
    }
    RETURN_IF_ERROR(job->result.status());
    chunk.set_warning(std::exchange(job->warning, ""));
    ASSIGN_OR_RETURN(const std::shared_ptr<const Exported> pieces,
                     job->server.unread_exports->Get(*job->result));
    if (next == pieces->size()) return std::nullopt;
    const auto& [extension, bytes] = (*pieces)[next];
    chunk.set_extension(extension);
    ASSIGN_OR_RETURN(*chunk.mutable_data(), bytes.Read(offset, kChunkBytes));
    offset += kChunkBytes;
    if (offset >= bytes.size()) {
      ++next;
      offset = 0;
    }
    return chunk;
  }

  // Returns whether the file is made. A call that wants its progress waits only a moment for that.
  bool Advance() {
    if (job->done.HasBeenNotified()) return true;
    if (!job->request.wants_progress()) {
      job->Run([this] { return context.IsCancelled(); });
      return true;
    }
    if (!interest) {
      interest = std::make_shared<bool>();
      MapQueue{job->server.exports, job->request.map()}.Post(
          [job = job, call = std::weak_ptr(interest)] {
            job->Run([&call] { return call.expired(); });
          });
    }
    const ThreadPool::Blocking blocking;
    return job->done.WaitForNotificationWithTimeout(absl::Milliseconds(250));
  }

  std::shared_ptr<ExportJob> job;
  const grpc::CallbackServerContext& context;
  std::shared_ptr<bool> interest;  // The job stops when this is gone.
  size_t next = 0;
  uint64_t offset = 0;
};

}  // namespace

grpc::ServerWriteReactor<v1::FileChunk>* StartExportStream(
    ServerContext& server, absl::StatusOr<AuthContext> auth, const v1::ExportRequest& request,
    const grpc::CallbackServerContext& context) {
  return new ChunkStream<v1::FileChunk>(
      {request.wants_progress() ? server.readers : server.exports, request.map()},
      {server.readers, request.map()}, std::move(auth),
      ExportChunks{std::make_shared<ExportJob>(server, request), context});
}

}  // namespace voxhub
