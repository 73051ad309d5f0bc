#include "server/rpc/robots/stream_proxy.h"

#include <grpcpp/generic/generic_stub.h>
#include <utility>

namespace voxhub {

Relay::Relay(Caller& caller, const grpc::CallbackServerContext& context, Referral referral,
             const std::string& method, const std::string& first)
    : caller_(caller), context_(context), referral_(std::move(referral)) {
  const grpc::Slice bytes(first);
  request_ = grpc::ByteBuffer(&bytes, 1);
  grpc::GenericStub(referral_.channel)
      .PrepareBidiStreamingCall(referral_.context.get(), method, {}, this);
  AddHold();  // The caller's reactions start operations too.
  StartWrite(&request_);
  StartRead(&reply_);
  StartCall();
}

// A stream that broke must not look as if it had ended, since it may yet resume.
void Relay::OnCallerRead(bool ok) {
  const absl::MutexLock lock(&mutex_);
  if (ended_) return;
  if (ok) return StartWrite(&request_);
  context_.IsCancelled() ? referral_.context->TryCancel() : StartWritesDone();
}

void Relay::OnWriteDone(bool ok) {
  if (ok) caller_.StartRead(&request_);
}

void Relay::OnReadDone(bool ok) { ok ? caller_.StartWrite(&reply_) : End(); }

void Relay::OnCallerWritten(bool ok) {
  if (ok) return StartRead(&reply_);
  referral_.context->TryCancel();
  End();
}

void Relay::End() {
  {
    const absl::MutexLock lock(&mutex_);
    ended_ = true;
  }
  RemoveHold();
}

void Relay::OnDone(const grpc::Status& status) { caller_.Finish(referral_.Outcome(status)); }

}  // namespace voxhub
