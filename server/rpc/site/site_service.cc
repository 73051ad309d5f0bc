#include "server/rpc/site/site_service.h"

#include "proto/status/printable.h"
#include "server/backend/editing/anchor_editing.h"
#include "server/rpc/forwarding.h"
#include "server/rpc/site/anchor_stream.h"
#include "server/rpc/site/site_answers.h"
#include "server/rpc/site/site_requests.h"
#include "voxhub/v1/site_service.grpc.pb.h"

namespace voxhub {
namespace {

class SiteService final : public v1::SiteService::CallbackService {
 public:
  using Context = grpc::CallbackServerContext;
  using Reactor = grpc::ServerUnaryReactor;

  explicit SiteService(ServerContext& server) : server_(server) {}

  Reactor* EditMap(Context* context, const v1::EditMapRequest* request,
                   v1::HistoryEntry* response) override {
    return Write("SiteService/EditMap", Permission::kAdmin, context, request, response,
                 [=, this](BackendThread& backend, const std::string& caller) {
                   return ApplyEdit(backend, *request, caller, *response);
                 });
  }

  Reactor* DescribeSite(Context* context, const v1::DescribeSiteRequest* request,
                        v1::SiteDescription* response) override {
    const bool is_admin =
        Admit(server_.authorizer, *context).Allows(Permission::kAdmin, request->map());
    return Read(context, request, response, [is_admin](Map& map) {
      absl::StatusOr<v1::SiteDescription> site = voxhub::DescribeSite(map);
      // A server that only follows a map passes edits on.
      if (site.ok())
        site->set_may_edit(is_admin &&
                           (map.store().writable() || map.store().journal() != nullptr));
      return site;
    });
  }

  Reactor* ListLoops(Context* context, const v1::ListLoopsRequest* request,
                     v1::LoopList* response) override {
    return Read(context, request, response,
                [request](Map& map) { return voxhub::ListLoops(map, *request); });
  }

  Reactor* ReadKeyframePicture(Context* context, const v1::ReadKeyframePictureRequest* request,
                               v1::Picture* response) override {
    return Read(context, request, response,
                [request](Map& map) { return ReadPicture(map, *request); });
  }

  Reactor* SetAnchor(Context* context, const v1::SetAnchorRequest* request,
                     v1::SiteChanged* response) override {
    return Write(
        "SiteService/SetAnchor", Permission::kWrite, context, request, response,
        [&anchor = request->anchor()](BackendThread& backend, const std::string& /*caller*/) {
          ASSIGN_OR_RETURN(const PlacedAnchor place, PlaceOf(anchor, *backend.map()));
          ASSIGN_OR_RETURN(const std::optional<Zone> zone, ZoneOf(anchor));
          return voxhub::SetAnchor(backend.graph(), anchor.name(), place, zone);
        });
  }

  Reactor* DeleteAnchor(Context* context, const v1::DeleteAnchorRequest* request,
                        v1::SiteChanged* response) override {
    return Write("SiteService/DeleteAnchor", Permission::kWrite, context, request, response,
                 [request](BackendThread& backend, const std::string& /*caller*/) {
                   return voxhub::DeleteAnchor(backend.graph(), request->name());
                 });
  }

  Reactor* ListAnchors(Context* context, const v1::ListAnchorsRequest* request,
                       v1::AnchorList* response) override {
    return Read(context, request, response, voxhub::ListAnchors);
  }

  grpc::ServerWriteReactor<v1::AnchorList>* WatchAnchors(
      Context* context, const v1::ListAnchorsRequest* request) override {
    return StartAnchorStream(server_, *context, request->map());
  }

  Reactor* SetFloorPlan(Context* context, const v1::SetFloorPlanRequest* request,
                        v1::SiteChanged* response) override {
    return Write("SiteService/SetFloorPlan", Permission::kAdmin, context, request, response,
                 [request](BackendThread& backend, const std::string& /*caller*/) {
                   ASSIGN_OR_RETURN(const PlacedPlan plan, PlanOf(*request, *backend.map()));
                   return voxhub::SetFloorPlan(backend.graph(), request->image(), plan.place,
                                               plan.pixel_m);
                 });
  }

  Reactor* ReadFloorPlan(Context* context, const v1::ReadFloorPlanRequest* request,
                         v1::FloorPlan* response) override {
    return Read(context, request, response,
                [request](Map& map) { return voxhub::ReadFloorPlan(map, *request); });
  }

 private:
  absl::Status ApplyEdit(BackendThread& backend, const v1::EditMapRequest& request,
                         const std::string& caller, v1::HistoryEntry& response) const {
    constexpr size_t kMaxAuthorBytes = 64;
    if (request.author().size() > kMaxAuthorBytes)
      return Invalid("the author's name is longer than ", kMaxAuthorBytes, " bytes");
    ASSIGN_OR_RETURN(const Edit edit, EditOf(request, *backend.map()));
    ASSIGN_OR_RETURN(const HistoryEntry entry,
                     backend.Apply(edit, request.author().empty()
                                             ? caller
                                             : absl::StrCat(request.author(), " (", caller, ")")));
    if (server_.log)
      server_.log(Printable(
          absl::StrCat("map '", request.map(), "' was edited by ", entry.who, ": ", entry.what)));
    response = ToProto(entry);
    return absl::OkStatus();
  }

  template <typename Request, typename Response, typename Answer>
  Reactor* Read(Context* context, const Request* request, Response* response, Answer answer) {
    return Respond({server_.readers, request->map()}, context,
                   Admit(server_.authorizer, *context, Permission::kRead, request->map()), response,
                   [=, this]() -> absl::StatusOr<Response> {
                     ASSIGN_OR_RETURN(const std::shared_ptr<Map> map,
                                      server_.maps->Find(request->map()));
                     map->writer().Flush().IgnoreError();
                     return answer(*map);
                   });
  }

  // `change` takes the map's back end and the caller's name, and may fill in the response.
  template <typename Request, typename Response, typename Change>
  Reactor* Write(const char* method, Permission permission, Context* context,
                 const Request* request, Response* response, Change change) {
    const absl::StatusOr<AuthContext> auth =
        Admit(server_.authorizer, *context, permission, request->map());
    return Respond(
        {server_.operators, request->map()}, context, auth, response,
        [=, this, caller = auth.ok() ? auth->Who() : ""]() -> absl::StatusOr<Response> {
          const ThreadPool::Blocking blocking;
          ASSIGN_OR_RETURN(const std::shared_ptr<Map> map, server_.maps->Acquire(request->map()));
          RETURN_IF_ERROR(map->CheckWritable());
          ASSIGN_OR_RETURN(const auto backend, server_.maps->BackendOf(request->map(), map));
          RETURN_IF_ERROR(change(*backend, caller));
          return *response;
        },
        OrAskHolder(server_.peers, method, context, request, response));
  }

  ServerContext& server_;
};

}  // namespace

std::unique_ptr<grpc::Service> MakeSiteService(ServerContext& server) {
  return std::make_unique<SiteService>(server);
}

}  // namespace voxhub
