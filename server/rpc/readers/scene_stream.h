#pragma once

#include <grpcpp/support/server_callback.h>
#include "server/rpc/server_context.h"
#include "voxhub/v1/scene.pb.h"

namespace voxhub {

// One viewer's call. It deletes itself afterwards.
grpc::ServerBidiReactor<v1::WatchSceneRequest, v1::SceneUpdate>* StartSceneStream(
    ServerContext& server, AuthContext auth);

}  // namespace voxhub
