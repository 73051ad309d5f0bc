#include "voxhub/site.h"

#include <grpcpp/channel.h>

#include <thread>
#include <utility>

#include "absl/synchronization/mutex.h"
#include "client/channel.h"
#include "client/messages.h"
#include "proto/status/macros.h"
#include "voxhub/v1/site_service.grpc.pb.h"

namespace voxhub::client {
namespace {

using SiteStub = v1::SiteService::Stub;

template <typename Request, typename Response>
absl::StatusOr<Response> CallSite(const Connection& connection, const std::string& map,
                                  grpc::Status (SiteStub::*method)(grpc::ClientContext*,
                                                                   const Request&, Response*),
                                  Request request = {}) {
  request.set_map(map);
  grpc::ClientContext context;
  RouteToMap(map, context);
  Response response;
  const grpc::Status status = std::invoke(method, *v1::SiteService::NewStub(connection.channel()),
                                          &context, request, &response);
  if (status.error_code() == grpc::UNIMPLEMENTED)
    return absl::UnimplementedError("the server is too old for edits and anchors");
  RETURN_IF_ERROR(FromGrpc(status, connection));
  return response;
}

std::chrono::system_clock::time_point TimeOf(int64_t unix_ns) {
  return std::chrono::system_clock::time_point(
      std::chrono::duration_cast<std::chrono::system_clock::duration>(
          std::chrono::nanoseconds(unix_ns)));
}

HistoryEntry EntryOf(const v1::HistoryEntry& entry) {
  return {entry.number(),          entry.what(),        entry.who(),
          TimeOf(entry.unix_ns()), entry.is_undoable(), entry.is_undone()};
}

absl::StatusOr<HistoryEntry> SendEdit(const Connection& connection, const std::string& map,
                                      const std::string& author, v1::EditMapRequest request) {
  request.set_author(author);
  ASSIGN_OR_RETURN(const v1::HistoryEntry entry,
                   CallSite(connection, map, &SiteStub::EditMap, std::move(request)));
  return EntryOf(entry);
}

absl::StatusOr<std::vector<Anchor>> AnchorsOf(const v1::AnchorList& list) {
  std::vector<Anchor> anchors;
  for (const v1::Anchor& message : list.anchors()) {
    ASSIGN_OR_RETURN(const Eigen::Isometry3d pose, FromProto(message.map_t_anchor()));
    Anchor& anchor = anchors.emplace_back(Anchor{
        message.name(), pose, message.component(), {}, message.height_m(), message.keep_out()});
    for (int i = 0; i + 1 < message.outline_size(); i += 2)
      anchor.outline.emplace_back(message.outline(i), message.outline(i + 1));
    if (message.has_surveyed_position())
      anchor.surveyed_position = FromProto(message.surveyed_position());
  }
  return anchors;
}

class GrpcAnchorWatch final : public AnchorWatch {
 public:
  GrpcAnchorWatch(Connection connection, const v1::ListAnchorsRequest& request,
                  std::function<void(const std::vector<Anchor>&)> on_change)
      : connection_(std::move(connection)),
        on_change_(std::move(on_change)),
        stream_(v1::SiteService::NewStub(connection_.channel())->WatchAnchors(&context_, request)) {
    if (!Deliver()) return;
    reader_ = std::thread([this] {
      while (Deliver()) {
      }
    });
  }

  ~GrpcAnchorWatch() override {
    context_.TryCancel();
    if (reader_.joinable()) reader_.join();
  }

  absl::Status status() const override {
    const absl::MutexLock lock(&mutex_);
    return status_;
  }

 private:
  // Returns whether the call goes on.
  bool Deliver() {
    v1::AnchorList list;
    absl::Status status;
    if (stream_->Read(&list)) {
      const absl::StatusOr<std::vector<Anchor>> anchors = AnchorsOf(list);
      if (anchors.ok()) {
        on_change_(*anchors);
        return true;
      }
      status = anchors.status();
      context_.TryCancel();
    }
    status.Update(FromGrpc(stream_->Finish(), connection_));
    const absl::MutexLock lock(&mutex_);
    status_ = status;
    return false;
  }

  const Connection connection_;
  const std::function<void(const std::vector<Anchor>&)> on_change_;
  grpc::ClientContext context_;
  const std::unique_ptr<grpc::ClientReader<v1::AnchorList>> stream_;
  mutable absl::Mutex mutex_;
  absl::Status status_ ABSL_GUARDED_BY(mutex_);
  std::thread reader_;
};

}  // namespace

Site::Site(Connection connection, std::string map, std::string author)
    : connection_(std::move(connection)), map_(std::move(map)), author_(std::move(author)) {}

absl::StatusOr<HistoryEntry> Site::Drop(uint32_t trajectory_id) const {
  v1::EditMapRequest request;
  request.set_drop(trajectory_id);
  return SendEdit(connection_, map_, author_, request);
}

absl::StatusOr<HistoryEntry> Site::Accept(uint32_t trajectory_id) const {
  v1::EditMapRequest request;
  request.set_accept(trajectory_id);
  return SendEdit(connection_, map_, author_, request);
}

absl::StatusOr<HistoryEntry> Site::Erase(const Eigen::AlignedBox3d& region,
                                         uint32_t component) const {
  v1::EditMapRequest request;
  *request.mutable_erase()->mutable_region() = ToProto(region);
  request.mutable_erase()->set_component(component);
  return SendEdit(connection_, map_, author_, request);
}

absl::StatusOr<HistoryEntry> Site::RejectLoop(const std::string& name) const {
  v1::EditMapRequest request;
  request.set_reject_loop(name);
  return SendEdit(connection_, map_, author_, request);
}

absl::StatusOr<HistoryEntry> Site::AddLoop(uint32_t trajectory_id, uint64_t frame_number,
                                           const Eigen::Isometry3d& map_T_camera,
                                           uint32_t component) const {
  v1::EditMapRequest request;
  v1::EditMapRequest::AddLoop& loop = *request.mutable_add_loop();
  loop.set_trajectory_id(trajectory_id);
  loop.set_frame_number(frame_number);
  *loop.mutable_map_t_camera() = ToProto(map_T_camera);
  loop.set_component(component);
  return SendEdit(connection_, map_, author_, request);
}

absl::StatusOr<HistoryEntry> Site::SetOrigin(const Eigen::Isometry3d& old_T_new,
                                             uint32_t component) const {
  v1::EditMapRequest request;
  *request.mutable_origin()->mutable_old_t_new() = ToProto(old_T_new);
  request.mutable_origin()->set_component(component);
  return SendEdit(connection_, map_, author_, request);
}

absl::StatusOr<HistoryEntry> Site::Survey(std::span<const SurveyedPoint> points) const {
  v1::EditMapRequest request;
  v1::EditMapRequest::Survey& survey = *request.mutable_survey();
  for (const auto& [name, position, sigma_m] : points) {
    v1::EditMapRequest::Survey::Point& point = *survey.add_points();
    point.set_name(name);
    if (position) *point.mutable_position() = VectorToProto(*position);
    if (sigma_m) point.set_sigma_m(*sigma_m);
  }
  return SendEdit(connection_, map_, author_, request);
}

absl::StatusOr<HistoryEntry> Site::Undo() const {
  v1::EditMapRequest request;
  request.mutable_undo();
  return SendEdit(connection_, map_, author_, request);
}

absl::StatusOr<SiteDescription> Site::Describe() const {
  ASSIGN_OR_RETURN(const v1::SiteDescription site,
                   CallSite(connection_, map_, &SiteStub::DescribeSite));
  SiteDescription description{.may_edit = site.may_edit(), .has_floor_plan = site.has_floor_plan()};
  for (const v1::SiteDescription::Stream& s : site.streams()) {
    description.streams.push_back(
        {s.trajectory_id(),
         s.robot(),
         s.component(),
         static_cast<Standing>(s.standing()),
         s.is_update(),
         s.started_unix_ns() == 0 ? std::nullopt : std::optional(TimeOf(s.started_unix_ns())),
         s.first_stamp_ns(),
         s.last_stamp_ns(),
         s.frame_count(),
         s.odometry_only_count(),
         s.lost_count(),
         {s.warnings().begin(), s.warnings().end()}});
  }
  for (const v1::HistoryEntry& entry : site.history())
    description.history.push_back(EntryOf(entry));
  return description;
}

absl::StatusOr<std::vector<Loop>> Site::ListLoops(uint32_t component) const {
  v1::ListLoopsRequest request;
  request.set_component(component);
  ASSIGN_OR_RETURN(const v1::LoopList list,
                   CallSite(connection_, map_, &SiteStub::ListLoops, request));
  const auto end_of = [](const v1::LoopList::End& end) {
    return Loop::End{end.trajectory_id(), end.frame_number(), FromProto(end.position())};
  };
  std::vector<Loop> loops;
  for (const v1::LoopList::Loop& loop : list.loops())
    loops.push_back({loop.name(),
                     {end_of(loop.from()), end_of(loop.to())},
                     loop.residual_m(),
                     loop.residual_rad(),
                     loop.chi_square()});
  return loops;
}

absl::StatusOr<std::string> Site::ReadKeyframePicture(uint32_t trajectory_id,
                                                      uint64_t frame_number) const {
  v1::ReadKeyframePictureRequest request;
  request.set_trajectory_id(trajectory_id);
  request.set_frame_number(frame_number);
  ASSIGN_OR_RETURN(const v1::Picture picture,
                   CallSite(connection_, map_, &SiteStub::ReadKeyframePicture, request));
  return picture.jpeg();
}

absl::Status Site::SetAnchor(const Anchor& anchor) const {
  v1::SetAnchorRequest request;
  v1::Anchor& message = *request.mutable_anchor();
  message.set_name(anchor.name);
  *message.mutable_map_t_anchor() = ToProto(anchor.map_T_anchor);
  message.set_component(anchor.component);
  for (const Eigen::Vector2d& corner : anchor.outline)
    message.mutable_outline()->Add(corner.data(), corner.data() + 2);
  message.set_height_m(anchor.height_m);
  message.set_keep_out(anchor.keep_out);
  return CallSite(connection_, map_, &SiteStub::SetAnchor, request).status();
}

absl::Status Site::DeleteAnchor(const std::string& name) const {
  v1::DeleteAnchorRequest request;
  request.set_name(name);
  return CallSite(connection_, map_, &SiteStub::DeleteAnchor, request).status();
}

absl::StatusOr<std::vector<Anchor>> Site::ListAnchors() const {
  ASSIGN_OR_RETURN(const v1::AnchorList list, CallSite(connection_, map_, &SiteStub::ListAnchors));
  return AnchorsOf(list);
}

absl::StatusOr<std::unique_ptr<AnchorWatch>> Site::WatchAnchors(
    std::function<void(const std::vector<Anchor>&)> on_change) const {
  v1::ListAnchorsRequest request;
  request.set_map(map_);
  auto watch = std::make_unique<GrpcAnchorWatch>(connection_, request, std::move(on_change));
  RETURN_IF_ERROR(watch->status());
  return watch;
}

absl::Status Site::SetFloorPlan(const std::string& image, std::span<const PlanMatch> matches,
                                uint32_t component) const {
  v1::SetFloorPlanRequest request;
  request.set_component(component);
  request.set_image(image);
  for (const auto& [pixel, point] : matches) {
    v1::SetFloorPlanRequest::Match& match = *request.add_matches();
    match.set_u(pixel.x());
    match.set_v(pixel.y());
    *match.mutable_point() = VectorToProto(point);
  }
  return CallSite(connection_, map_, &SiteStub::SetFloorPlan, request).status();
}

absl::StatusOr<FloorPlan> Site::ReadFloorPlan(bool with_image) const {
  v1::ReadFloorPlanRequest request;
  request.set_without_image(!with_image);
  ASSIGN_OR_RETURN(const v1::FloorPlan plan,
                   CallSite(connection_, map_, &SiteStub::ReadFloorPlan, request));
  ASSIGN_OR_RETURN(const Eigen::Isometry3d map_T_plan, FromProto(plan.map_t_plan()));
  return FloorPlan{plan.image(), map_T_plan, plan.pixel_m(), plan.component()};
}

}  // namespace voxhub::client
