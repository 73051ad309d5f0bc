add_library(voxhub_server
  tracking/alignment.cc tracking/association.cc tracking/color_registration.cc
  tracking/composition.cc tracking/imu_log.cc tracking/lucas_kanade.cc tracking/model_view.cc
  tracking/motion_sensors.cc tracking/observability.cc tracking/odometry_log.cc
  tracking/plane_patches.cc tracking/pose_math.cc tracking/priors.cc tracking/sliding_window.cc
  tracking/spectrum.cc tracking/state.cc tracking/stereo_filter.cc tracking/tracker.cc
  tracking/wall_compass.cc
  mapping/frame.cc mapping/map.cc mapping/map_library.cc mapping/map_writer.cc
  mapping/robot_mapper.cc mapping/shared_submap.cc mapping/submap.cc mapping/submap_chain.cc
  mapping/submap_loader.cc mapping/tile_cache.cc mapping/tile_feed.cc mapping/view.cc)
target_link_libraries(voxhub_server PUBLIC voxhub_storage absl::time)

# The only part of the server that knows gRPC.
add_library(voxhub_rpc
  rpc/map_service.cc rpc/messages.cc rpc/robot_service.cc rpc/robot_session.cc rpc/sample_inbox.cc
  rpc/server.cc rpc/tile_stream.cc rpc/worker_pool.cc)
target_link_libraries(voxhub_rpc PUBLIC voxhub_server PRIVATE voxhub_proto)
