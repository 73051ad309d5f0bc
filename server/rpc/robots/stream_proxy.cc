#include "server/rpc/robots/stream_proxy.h"

#include <grpcpp/generic/generic_stub.h>
#include <utility>

namespace voxhub {

StreamProxy::StreamProxy(Caller& caller, const grpc::CallbackServerContext& context,
                         ForwardTarget target, const std::string& method, const std::string& first)
    : caller_(caller), context_(context), target_(std::move(target)) {
  const grpc::Slice bytes(first);
  request_ = grpc::ByteBuffer(&bytes, 1);
  grpc::GenericStub(target_.channel)
      .PrepareBidiStreamingCall(target_.context.get(), method, {}, this);
  AddHold();  // The caller's reactions start operations too.
  StartWrite(&request_);
  StartRead(&reply_);
  StartCall();
}

// A stream that broke must not look as if it had ended, since it may yet resume.
void StreamProxy::OnCallerRead(bool ok) {
  const absl::MutexLock lock(&mutex_);
  if (ended_) return;
  if (ok) return StartWrite(&request_);
  context_.IsCancelled() ? target_.context->TryCancel() : StartWritesDone();
}

void StreamProxy::OnWriteDone(bool ok) {
  if (ok) caller_.StartRead(&request_);
}

void StreamProxy::OnReadDone(bool ok) { ok ? caller_.StartWrite(&reply_) : End(); }

void StreamProxy::OnCallerWritten(bool ok) {
  if (ok) return StartRead(&reply_);
  target_.context->TryCancel();
  End();
}

void StreamProxy::End() {
  {
    const absl::MutexLock lock(&mutex_);
    ended_ = true;
  }
  RemoveHold();
}

void StreamProxy::OnDone(const grpc::Status& status) { caller_.Finish(target_.Outcome(status)); }

}  // namespace voxhub
