// The two shapes of a reader's call. Both do their work in a pool, and turn errors into statuses.
#pragma once

#include <grpcpp/server_context.h>
#include <grpcpp/support/server_callback.h>

#include <functional>
#include <optional>
#include <utility>

#include "absl/status/statusor.h"
#include "proto/status/macros.h"
#include "server/rpc/messages/messages.h"
#include "server/service/authorizer.h"
#include "server/threads/catch_to_status.h"
#include "server/threads/thread_pool.h"

namespace voxhub {

inline AuthContext Admit(Authorizer& authorizer, const grpc::CallbackServerContext& context,
                         Authorizer::CallClass call_class = Authorizer::CallClass::kReaders) {
  const auto header = context.client_metadata().find("authorization");
  if (header == context.client_metadata().end())
    return authorizer.Admit(call_class, context.peer(), std::nullopt);
  return authorizer.Admit(call_class, context.peer(),
                          absl::string_view(header->second.data(), header->second.size()));
}

// A call that is let in, or why it is not.
inline absl::StatusOr<AuthContext> Admit(Authorizer& authorizer,
                                         const grpc::CallbackServerContext& context,
                                         Permission permission, const std::string& map) {
  AuthContext auth = Admit(authorizer, context);
  RETURN_IF_ERROR(auth.Check(permission, map));
  return auth;
}

// The jobs of a call wait here. Maps take turns, so one with many calls does not hold up another.
class MapQueue {
 public:
  MapQueue(ThreadPool& pool, const std::string& map) : pool_(&pool), share_(pool.ShareOf(map)) {}
  void Post(std::function<void()> job) const { pool_->Post(std::move(job), share_); }

 private:
  ThreadPool* pool_;
  std::shared_ptr<ThreadPool::FairShare> share_;
};

// Finishes a call that has come to this status.
using Finisher = std::function<void(grpc::ServerUnaryReactor&, const absl::Status&)>;

// Answers with what `handler` returns, a StatusOr<Response>. A refusal does not wait for the pool.
template <typename Response, typename Handler>
grpc::ServerUnaryReactor* Respond(const MapQueue& queue, grpc::CallbackServerContext* context,
                                  absl::StatusOr<AuthContext> auth, Response* response,
                                  Handler handler, const Finisher& finish = nullptr) {
  grpc::ServerUnaryReactor* reactor = context->DefaultReactor();
  if (!auth.ok()) {
    reactor->Finish(ToGrpc(auth.status()));
    return reactor;
  }
  queue.Post([=, held = *std::move(auth)]() mutable {
    absl::StatusOr<Response> result = CatchToStatus(handler);
    if (result.ok()) *response = std::move(*result);
    held = {};  // The caller may call again at once.
    finish ? finish(*reactor, result.status()) : reactor->Finish(ToGrpc(result.status()));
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
  ChunkStream(const MapQueue& first_queue, MapQueue queue, absl::StatusOr<AuthContext> auth,
              Producer next)
      : queue_(std::move(queue)), auth_(std::move(auth)), next_(std::move(next)) {
    auth_.ok() ? PostNext(first_queue) : this->Finish(ToGrpc(auth_.status()));
  }

  void OnWriteDone(bool ok) override {
    ok ? PostNext(queue_) : this->Finish(grpc::Status::CANCELLED);
  }
  void OnDone() override { delete this; }

 private:
  void PostNext(const MapQueue& queue) {
    queue.Post([this] {
      auto chunk = CatchToStatus(next_);
      if (!chunk.ok() || !*chunk) return this->Finish(ToGrpc(chunk.status()));
      chunk_ = **std::move(chunk);
      this->StartWrite(&chunk_);
    });
  }

  const MapQueue queue_;
  const absl::StatusOr<AuthContext> auth_;
  const Producer next_;
  Response chunk_;
};

}  // namespace voxhub
