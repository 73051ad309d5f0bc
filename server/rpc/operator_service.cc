#include "server/rpc/operator_service.h"

#include <malloc.h>

#include <algorithm>
#include <optional>
#include <span>
#include <utility>

#include "proto/status/macros.h"
#include "server/rpc/forwarding.h"
#include "server/rpc/messages/options.h"
#include "server/rpc/reactors.h"
#include "server/service/process.h"
#include "voxhub/v1/operator_service.grpc.pb.h"

namespace voxhub {
namespace {

absl::StatusOr<v1::Refinement> RefineHeld(ServerContext& server,
                                          const v1::RefineMapRequest& request,
                                          const grpc::CallbackServerContext& context) {
  ASSIGN_OR_RETURN(const CallOptions call, OptionsOfCall(server.options, request.options()));
  ASSIGN_OR_RETURN(const std::shared_ptr<Map> map, server.maps->Acquire(request.map()));
  ASSIGN_OR_RETURN(const std::shared_ptr<BackendThread> backend,
                   server.maps->BackendOf(request.map(), map));
  ASSIGN_OR_RETURN(
      const Refinement refinement,
      backend->Refine([&context] { return context.IsCancelled(); }, call.options.backend));
  v1::Refinement response;
  response.set_round_count(refinement.round_count);
  response.set_rebuilt_submap_count(refinement.rebuilt_submap_count);
  response.set_largest_move_m(refinement.largest_move_m);
  return response;
}

absl::StatusOr<v1::CreateMapResponse> Create(ServerContext& server,
                                             const v1::CreateMapRequest& request) {
  RETURN_IF_ERROR(server.maps->Create(request.map(), request.has_voxel_size_m()
                                                         ? request.voxel_size_m()
                                                         : server.options.map.voxel_size_m));
  return v1::CreateMapResponse();
}

absl::StatusOr<v1::DeleteMapResponse> Delete(ServerContext& server,
                                             const v1::DeleteMapRequest& request) {
  ASSIGN_OR_RETURN(const SessionRegistry::SessionHandle registration,
                   server.sessions.Reserve(request.map()));
  RETURN_IF_ERROR(server.maps->Delete(request.map()));
  server.live_obstacles.Forget(request.map());
  malloc_trim(0);  // Or the process would keep what its largest maps ever took.
  if (server.log) server.log(absl::StrCat("map '", request.map(), "' was deleted"));
  return v1::DeleteMapResponse();
}

absl::StatusOr<v1::CheckMapResponse> CheckStored(ServerContext& server,
                                                 const v1::CheckMapRequest& request) {
  constexpr size_t kMaxFaults = 10'000;
  ASSIGN_OR_RETURN(
      const SessionRegistry::SessionHandle reservation,
      request.repair() ? server.sessions.Reserve(request.map()) : SessionRegistry::SessionHandle());
  ASSIGN_OR_RETURN(std::vector<MapFault> faults,
                   server.maps->Check(request.map(), request.repair()));
  std::stable_partition(faults.begin(), faults.end(),
                        [](const MapFault& fault) { return fault.remedy.empty(); });
  if (server.log && request.repair() && !faults.empty())
    server.log(absl::StrCat("map '", request.map(), "' was repaired"));
  v1::CheckMapResponse response;
  for (const auto& [what, remedy] : std::span(faults).first(std::min(faults.size(), kMaxFaults))) {
    v1::MapFault& fault = *response.add_faults();
    fault.set_what(what);
    fault.set_remedy(remedy);
  }
  return response;
}

// This reactor writes each piece that it reads to a temporary file. It deletes itself afterwards.
class ImportStream final : public grpc::ServerReadReactor<v1::ImportMapRequest> {
 public:
  ImportStream(ServerContext& server, const grpc::CallbackServerContext& context)
      : server_(server), context_(context), auth_(Admit(server.authorizer, context)) {
    auth_.status().ok() ? StartRead(&piece_) : Finish(ToGrpc(auth_.status()));
  }

  void OnReadDone(bool more) override {
    (more ? server_.disk : server_.operators).Post([this, more] {
      const absl::Status status = CatchToStatus([&] { return more ? Write() : Publish(); });
      if (more && status.ok()) return StartRead(&piece_);
      temp_.reset();
      Finish(ToGrpc(status));
    });
  }
  void OnDone() override { delete this; }

 private:
  absl::Status Write() {
    if (!temp_) {
      name_ = piece_.map();
      RETURN_IF_ERROR(auth_.Check(Permission::kAdmin, name_));
      ASSIGN_OR_RETURN(TempFile temp, server_.maps->StartImport(name_));
      temp_.emplace(std::move(temp));
      foreign_ = {temp_->path(), piece_.format()};
      if (piece_.has_voxel_size_m()) foreign_.voxel_size_m = piece_.voxel_size_m();
      if (!foreign_.format.empty() && !server_.convert_import)
        return absl::UnimplementedError("this server imports only .voxhub files");
    }
    return temp_->file().Append(piece_.data());
  }

  absl::Status Publish() {
    if (context_.IsCancelled()) return absl::CancelledError();
    if (!temp_) return Invalid("the call ended before it named a map");
    if (foreign_.format.empty()) return server_.maps->Import(name_, *std::move(temp_));
    ASSIGN_OR_RETURN(TempFile map_file, server_.maps->StartImport(name_));
    RETURN_IF_ERROR(server_.convert_import(foreign_, map_file.file()));
    return server_.maps->Import(name_, std::move(map_file));
  }

  ServerContext& server_;
  const grpc::CallbackServerContext& context_;
  const AuthContext auth_;
  v1::ImportMapRequest piece_;
  std::string name_;
  ForeignFile foreign_;
  std::optional<TempFile> temp_;
};

class OperatorService final : public v1::OperatorService::CallbackService {
 public:
  explicit OperatorService(ServerContext& server) : server_(server) {}

  grpc::ServerUnaryReactor* CreateMap(grpc::CallbackServerContext* context,
                                      const v1::CreateMapRequest* request,
                                      v1::CreateMapResponse* response) override {
    return Respond({server_.disk, request->map()}, context,
                   Admit(server_.authorizer, *context, Permission::kWrite, request->map()),
                   response, [=, this] { return Create(server_, *request); });
  }

  grpc::ServerReadReactor<v1::ImportMapRequest>* ImportMap(
      grpc::CallbackServerContext* context, v1::ImportMapResponse* /*response*/) override {
    return new ImportStream(server_, *context);
  }

  grpc::ServerUnaryReactor* DeleteMap(grpc::CallbackServerContext* context,
                                      const v1::DeleteMapRequest* request,
                                      v1::DeleteMapResponse* response) override {
    return Respond(
        {server_.operators, request->map()}, context,
        Admit(server_.authorizer, *context, Permission::kAdmin, request->map()), response,
        [=, this] { return Delete(server_, *request); },
        OrAskHolder(server_.peers, "OperatorService/DeleteMap", context, request, response));
  }

  grpc::ServerUnaryReactor* RefineMap(grpc::CallbackServerContext* context,
                                      const v1::RefineMapRequest* request,
                                      v1::Refinement* response) override {
    return Respond(
        {server_.operators, request->map()}, context,
        Admit(server_.authorizer, *context, Permission::kWrite, request->map()), response,
        [=, this] { return RefineHeld(server_, *request, *context); },
        OrAskHolder(server_.peers, "OperatorService/RefineMap", context, request, response));
  }

  grpc::ServerUnaryReactor* CheckMap(grpc::CallbackServerContext* context,
                                     const v1::CheckMapRequest* request,
                                     v1::CheckMapResponse* response) override {
    return Respond(
        {server_.operators, request->map()}, context,
        Admit(server_.authorizer, *context,
              request->repair() ? Permission::kAdmin : Permission::kRead, request->map()),
        response, [=, this] { return CheckStored(server_, *request); },
        OrAskHolder(server_.peers, "OperatorService/CheckMap", context, request, response));
  }

  // In no pool, so that an overloaded server answers too.
  grpc::ServerUnaryReactor* DescribeServer(grpc::CallbackServerContext* context,
                                           const v1::DescribeServerRequest* /*request*/,
                                           v1::ServerDescription* response) override {
    const absl::Status status = Admit(server_.authorizer, *context).status();
    const ProcessUse use = status.ok() ? ProcessUse::Measure() : ProcessUse();
    response->set_resident_bytes(use.resident_bytes);
    response->set_thread_count(use.thread_count);
    response->set_descriptor_count(use.descriptor_count);
    response->set_processor_s(use.processor_s);
    grpc::ServerUnaryReactor* reactor = context->DefaultReactor();
    reactor->Finish(ToGrpc(status));
    return reactor;
  }

 private:
  ServerContext& server_;
};

}  // namespace

std::unique_ptr<grpc::Service> MakeOperatorService(ServerContext& server) {
  return std::make_unique<OperatorService>(server);
}

}  // namespace voxhub
