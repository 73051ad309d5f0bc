// The two shapes of a reader's call. Both do their work in a pool, and turn errors into statuses.
#pragma once

#include <grpcpp/server_context.h>
#include <grpcpp/support/server_callback.h>

#include <functional>
#include <optional>
#include <utility>

#include "absl/status/statusor.h"
#include "server/mapping/guarded.h"
#include "server/rpc/messages.h"
#include "server/rpc/worker_pool.h"

namespace voxhub {

// Answers with what `handler` returns, a StatusOr<Response>.
template <typename Response, typename Handler>
grpc::ServerUnaryReactor* Respond(WorkerPool& pool, grpc::CallbackServerContext* context,
                                  Response* response, Handler handler) {
  grpc::ServerUnaryReactor* reactor = context->DefaultReactor();
  pool.Post([=] {
    absl::StatusOr<Response> result = Guarded(handler);
    if (result.ok()) *response = std::move(*result);
    reactor->Finish(ToGrpc(result.status()));
  });
  return reactor;
}

// Writes what a producer returns until it returns nothing, and asks it for the next message only
// when the last is on its way. Deletes itself afterwards.
template <typename Response>
class ChunkStream final : public grpc::ServerWriteReactor<Response> {
 public:
  using Producer = std::function<absl::StatusOr<std::optional<Response>>()>;

  // The first message may take long, and have a pool of its own.
  ChunkStream(WorkerPool& first_pool, WorkerPool& pool, Producer next)
      : pool_(pool), next_(std::move(next)) {
    PostNext(first_pool);
  }

  void OnWriteDone(bool ok) override {
    ok ? PostNext(pool_) : this->Finish(grpc::Status::CANCELLED);
  }
  void OnDone() override { delete this; }

 private:
  void PostNext(WorkerPool& pool) {
    pool.Post([this] {
      auto chunk = Guarded(next_);
      if (!chunk.ok() || !*chunk) return this->Finish(ToGrpc(chunk.status()));
      chunk_ = **std::move(chunk);
      this->StartWrite(&chunk_);
    });
  }

  WorkerPool& pool_;
  const Producer next_;
  Response chunk_;
};

}  // namespace voxhub
