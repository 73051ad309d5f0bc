#pragma once

#include <grpcpp/support/channel_arguments.h>

#include "proto/wire.h"

namespace voxhub {

// Newer releases of gRPC bound a ping by this, and not by the keepalive timeout.
inline constexpr const char* kPingTimeoutArgument = "grpc.http2.ping_timeout_ms";

// For a channel to a server, from a client or from another server. It may take so long to connect,
// and to answer one of the pings that go out every 2 s.
inline grpc::ChannelArguments ChannelArgumentsFor(int connecting_ms, int answering_ms) {
  grpc::ChannelArguments arguments;
  arguments.SetMaxReceiveMessageSize(kMaxMessageBytes);
  // A proxy that the environment names is for the web, not for a robot's own network.
  arguments.SetInt(GRPC_ARG_ENABLE_HTTP_PROXY, 0);
  arguments.SetInt(GRPC_ARG_MIN_RECONNECT_BACKOFF_MS, connecting_ms);  // Despite its name.
  arguments.SetInt(GRPC_ARG_KEEPALIVE_TIME_MS, 2000);
  arguments.SetInt(GRPC_ARG_KEEPALIVE_TIMEOUT_MS, answering_ms);
  arguments.SetInt(kPingTimeoutArgument, answering_ms);
  arguments.SetInt(GRPC_ARG_HTTP2_MAX_PINGS_WITHOUT_DATA, 0);
  // Or all channels of a process to one server would share one socket, its fate and its back-off.
  arguments.SetInt(GRPC_ARG_USE_LOCAL_SUBCHANNEL_POOL, 1);
  return arguments;
}

}  // namespace voxhub
