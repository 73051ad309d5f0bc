// Calls to a real server on loopback. The first byte chooses a series of good calls, and the rest
// edits their messages. Map "m" can only be read, and those that start with "w" are deleted after
// each series.
#include <google/protobuf/text_format.h>
#include <grpcpp/create_channel.h>
#include <grpcpp/impl/codegen/proto_utils.h>
#include <grpcpp/support/sync_stream.h>

#include <cmath>

#include "absl/strings/escaping.h"
#include "proto/wire.h"
#include "server/rpc/server.h"
#include "tests/fuzz/message_edits.h"
#include "tests/fuzz/targets.h"
#include "tests/scratch_folder.h"
#include "tests/server/camera_walk.h"
#include "tests/small_robot.h"
#include "voxhub/v1/map_service.pb.h"
#include "voxhub/v1/operator_service.pb.h"
#include "voxhub/v1/robot_service.pb.h"

namespace voxhub::fuzz {
namespace {

namespace pb = google::protobuf;

constexpr const char* kToken = "not-a-secret-of-any-server";

std::unique_ptr<pb::Message> New(const pb::Descriptor* type) {
  return std::unique_ptr<pb::Message>(
      pb::MessageFactory::generated_factory()->GetPrototype(type)->New());
}

struct Call {
  // The requests are in Protobuf's text format.
  Call(const std::string& name, const std::vector<std::string>& texts)
      : method(pb::DescriptorPool::generated_pool()->FindMethodByName("voxhub.v1." + name)) {
    for (const std::string& text : texts)
      CHECK(pb::TextFormat::ParseFromString(
          text, requests.emplace_back(New(method->input_type())).get()));
  }

  const pb::MethodDescriptor* method;
  std::vector<std::shared_ptr<pb::Message>> requests;
};

std::string CameraText() { return "{width: 48 height: 36 fx: 60 fy: 60 cx: 24 cy: 18}"; }

// Three frames, each after its samples.
Call Stream(const std::string& open, bool gives_poses) {
  static const std::vector<Frame> frames = [] {
    CameraWalk walk{.camera = {48, 36, 60, 60, 24, 18}};
    const auto next = [&walk](double x) { return walk.Next(Looking({x, 0, 1}, 0, 0.6)); };
    return std::vector{next(0), next(0.01), next(0.02)};
  }();
  const std::string mount = "{rotation {x: -0.5 y: 0.5 z: -0.5 w: 0.5}}";
  Call call("RobotService.Stream",
            {absl::StrCat("open {pacing: REPLAY ", open, " sensors {cameras {intrinsics ",
                          CameraText(), " depth_units_per_m: ", sim::kDepthUnitsPerM,
                          " base_T_camera ", mount, " camera_T_imu ", mount, "}}}")});
  for (const Frame& frame : frames) {
    const std::string stamp = absl::StrCat("stamp_ns: ", frame.stamp_ns);
    call.requests.push_back(
        Call("RobotService.Stream",
             {absl::StrCat("samples {odometry {", stamp, " odom_T_base {rotation {w: 1}}} imu {",
                           stamp, " linear_acceleration {z: 9.8}}}")})
            .requests[0]);
    auto message = std::make_shared<v1::RobotMessage>();
    v1::Frame& sent = *message->mutable_frame();
    sent.set_number(frame.number);
    sent.set_stamp_ns(frame.stamp_ns);
    *sent.mutable_depth() = ToProto(frame.depth);
    *sent.mutable_color() = ToProto(frame.color);
    if (gives_poses) *sent.mutable_map_t_camera() = ToProto(Looking({0, 0, 1}, 0, 0.6));
    call.requests.push_back(message);
  }
  return call;
}

Call Hinted(Call stream) {
  auto& message = dynamic_cast<v1::RobotMessage&>(*stream.requests.at(2));
  *message.mutable_frame()->mutable_hint()->mutable_map_t_camera() =
      ToProto(Looking({0, 0, 1}, 0, 0.6));
  return stream;
}

// This is a stream with the camera at the end of an arm.
Call ArmStream(const std::string& open) {
  Call call = Stream(open, false);
  const Call more(
      "RobotService.Stream",
      {absl::StrCat(
          "open {sensors {articulation {base: FREE urdf: '", absl::CEscape(kSmallRobot),
          "' meshes {name: 'package://a/rod.stl' vertices: [0, 0, 0, 1, 0, 0, 0, 1, 0] triangles: "
          "[0, 1, 2]}"
          " elastic {first: 'spin' second: 'lift'} joint_offsets {key: 'lift' value: 0.1}}}}")});
  call.requests[0]->MergeFrom(*more.requests[0]);
  for (const auto& request : call.requests) {
    auto& message = dynamic_cast<v1::RobotMessage&>(*request);
    if (message.has_open()) {
      v1::DepthCamera& camera = *message.mutable_open()->mutable_sensors()->mutable_cameras(0);
      camera.set_link("tip");
      camera.set_allocated_link_t_camera(camera.release_base_t_camera());
    } else if (message.has_samples()) {
      v1::JointSample& joints = *message.mutable_samples()->add_joints();
      joints.set_stamp_ns(message.samples().imu(0).stamp_ns());
      for (const char* name : {"spin", "lift", "slide"}) {
        joints.add_names(name);
        joints.add_positions(0.1);
      }
    }
  }
  return call;
}

std::vector<std::vector<Call>> AllSeries() {
  const std::string box = " region {min {x: -2 y: -2 z: -1} max {x: 3 y: 2 z: 2}}";
  const auto read = [](const std::string& method, const std::string& text) {
    return Call("MapService." + method, {text});
  };
  const auto operate = [](const std::string& method, const std::string& text) {
    return Call("OperatorService." + method, {text});
  };
  const std::string fresh = "map: 'w' voxel_size_m: 0.1 stream_id: 'a'";
  Call broken = Stream(fresh, false);
  broken.requests.resize(3);
  Call resumed = Stream(fresh + " resume: true", false);
  resumed.requests.erase(resumed.requests.begin() + 2);
  return {
      {Stream(fresh, false)},
      {Stream(fresh + " assumptions {wheeled: true manhattan: true}", false),
       operate("RefineMap", "map: 'w'")},
      {Stream(fresh, true), read("Export", "map: 'w' format: 'ply'"),
       read("ReadSlice", "map: 'w'")},
      {broken, resumed},
      {ArmStream(fresh)},
      {ArmStream(fresh + " calibrate: true")},
      {Stream("map: 'm' localize: true", false)},
      {Hinted(Stream("map: 'm' localize: true last_fix {component: 1 map_T_odom {rotation {w: 1}}}",
                     false))},
      {Hinted(Stream(fresh, false))},
      {read("ListMaps", ""), read("DescribeMap", "map: 'm'"),
       read("ReadTrajectory", "map: 'm' trajectory_id: 1")},
      {read("RenderView", "map: 'm' map_T_camera {rotation {w: 1}} camera " + CameraText())},
      {read("WatchTiles", "map: 'm'" + box)},
      {read("WatchScene", "map: 'm' eye {z: 1} wants_loops: true" + box)},
      {read("QueryPoints", "map: 'm' points: [1, 0, 0.2, 0, 0, 1] max_distance_m: 1")},
      {read("ReadSlice", "map: 'm' band {min_z: 0.1 max_z: 1}" + box)},
      {read("ReadSlice", "map: 'm' resolution_m: 0.05 robot: 'r'" + box)},
      {read("WatchCostmap", "map: 'm' with_distance_field: true max_distance_m: 0.5" + box)},
      {read("Export", "map: 'm' format: 'glb'" + box)},
      {operate("CreateMap", "map: 'w'"), operate("DeleteMap", "map: 'w'"),
       operate("DescribeServer", "")},
      {Call("OperatorService.ImportMap", {"map: 'w' data: 'SQLite format 3'", "data: 'no more'"})}};
}

class Rig {
 public:
  Rig() {
    Start({{Permission::kWrite, "m"}});
    CHECK(Make(Stream("map: 'm' voxel_size_m: 0.1", true)));
    Start({{Permission::kRead, "m"}, {Permission::kAdmin, "w*"}});
  }

  // Returns whether it ended well, with no frame refused.
  bool Make(const Call& call) {
    grpc::ClientContext context;
    context.AddMetadata("authorization", absl::StrCat("Bearer ", kToken));
    const std::string path =
        absl::StrCat("/", call.method->service()->full_name(), "/", call.method->name());
    // As the generated stubs do. On the wire, every call is a stream in both directions.
    const std::unique_ptr<grpc::ClientReaderWriter<pb::Message, pb::Message>> stream(
        grpc::internal::ClientReaderWriterFactory<pb::Message, pb::Message>::Create(
            channel_.get(), {path.c_str(), grpc::internal::RpcMethod::BIDI_STREAMING}, &context));
    for (const auto& request : call.requests) stream->Write(*request);
    stream->WritesDone();
    bool refused = false;
    for (const auto reply = New(call.method->output_type()); stream->Read(reply.get());) {
      const auto* to_robot = dynamic_cast<const v1::RobotReply*>(reply.get());
      if (to_robot == nullptr) continue;
      refused = refused || to_robot->has_dropped();
      const v1::FramePose& pose = to_robot->pose();
      CHECK(std::isfinite(pose.map_t_camera().translation().x() +
                          pose.map_t_camera().rotation().w()));
      for (const double entry : pose.covariance()) CHECK(std::isfinite(entry));
    }
    const grpc::Status status = stream->Finish();
    // That is how the server tells of an exception.
    CHECK(status.error_code() != grpc::StatusCode::INTERNAL);
    return status.ok() && !refused;
  }

  void Clean() {
    for (const auto& file : std::filesystem::directory_iterator(folder_.path())) {
      if (file.path().extension() == ".voxhub" && file.path().stem() != "m")
        CHECK(Make(
            Call("OperatorService.DeleteMap", {"map: '" + file.path().stem().string() + "'"})));
    }
  }

 private:
  void Start(std::vector<Token::Grant> grants) {
    server_.reset();
    server_ =
        Server::Start({.data_folder = folder_.path(),
                       .device = "cpu",
                       .warn = [](const std::string& /*warning*/) {},
                       .access = {{{"fuzzer", Secret::Of(kToken).value(), std::move(grants)}}}})
            .value();
    grpc::ChannelArguments arguments;
    arguments.SetInt(GRPC_ARG_ENABLE_HTTP_PROXY, 0);
    channel_ = grpc::CreateCustomChannel(server_->address(), grpc::InsecureChannelCredentials(),
                                         arguments);
  }

  ScratchFolder folder_;
  std::unique_ptr<Server> server_;
  std::shared_ptr<grpc::Channel> channel_;
};

bool Run(absl::string_view input) {
  constexpr int kMaxEdits = 12;
  static Rig rig;
  const std::vector<std::vector<Call>> all = AllSeries();
  const std::vector<Call>& series = all[TakeByte(input) % all.size()];
  for (int i = 0; i < kMaxEdits && !input.empty(); ++i) {
    const Call& call = series[TakeByte(input) % series.size()];
    Edit(*call.requests[TakeByte(input) % call.requests.size()], input);
  }
  bool accepted = true;
  for (const Call& call : series) accepted = rig.Make(call) && accepted;
  rig.Clean();
  return accepted;
}

// The last series is left out, since what it imports is no map.
std::vector<std::string> Seeds() {
  std::vector<std::string> seeds(AllSeries().size() - 1);
  for (size_t i = 0; i < seeds.size(); ++i) seeds[i] = WithByte(static_cast<int>(i), "");
  return seeds;
}

}  // namespace

Target Requests() { return {Run, Seeds}; }

}  // namespace voxhub::fuzz
