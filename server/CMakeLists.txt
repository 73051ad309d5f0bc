find_package(Ceres CONFIG REQUIRED)
find_package(Imath CONFIG REQUIRED)
find_package(nlohmann_json CONFIG REQUIRED)
find_package(OpenSSL REQUIRED)
find_package(yaml-cpp CONFIG REQUIRED)
# OpenVDB's own find module is outside CMake's path and changes global settings.
find_library(OPENVDB_LIBRARY openvdb REQUIRED)
# OpenCV's own package file comes only with all of its modules.
find_path(OPENCV_INCLUDE_DIR opencv2/features2d.hpp PATH_SUFFIXES opencv4 REQUIRED)
foreach(module features2d imgproc core)
  find_library(OPENCV_${module} opencv_${module} REQUIRED)
  list(APPEND opencv ${OPENCV_${module}})
endforeach()

pkg_check_modules(URDF REQUIRED IMPORTED_TARGET GLOBAL urdfdom tinyxml2)
add_library(voxhub_kinematics
  kinematics/link_geometry.cc kinematics/mesh_sdf.cc kinematics/kinematic_tree.cc kinematics/urdf.cc
  kinematics/urdf_text.cc)
target_link_libraries(voxhub_kinematics
  PUBLIC voxhub_codecs Eigen3::Eigen PRIVATE absl::synchronization PkgConfig::URDF)

add_library(voxhub_motion frontend/dynamic/clusters.cc frontend/dynamic/segmenter.cc sensors/reference_view.cc)
target_link_libraries(voxhub_motion PUBLIC voxhub_gpu PRIVATE TBB::tbb)

add_library(voxhub_tracking
  registration/dense_alignment.cc frontend/arm/arm_priors.cc frontend/dense/wide_baseline.cc frontend/dynamic/background_hypothesis.cc
  frontend/arm/self_alignment.cc frontend/arm/self_filter.cc sensors/color_registration.cc
  estimation/pose_expression.cc frontend/arm/encoders.cc frontend/inertial/imu_buffer.cc features/lucas_kanade.cc
  registration/model_prediction.cc frontend/motion_sensors.cc estimation/extrinsics.cc registration/degeneracy.cc
  frontend/wheel/odometry_buffer.cc frontend/structure/plane_patches.cc geometry/se3.cc estimation/priors.cc
  frontend/dense/secondary_cameras.cc estimation/fixed_lag_smoother.cc geometry/eigendecomposition.cc estimation/values.cc
  frontend/tracker.cc frontend/tracker_starts.cc frontend/structure/manhattan_model.cc)
target_link_libraries(voxhub_tracking PUBLIC voxhub_kinematics voxhub_motion voxhub_storage)

add_library(voxhub_graph
  backend/pose_graph/bundle_adjustment.cc backend/pose_graph/ceres_refiner.cc backend/pose_graph/graph_seidel.cc backend/pose_graph/loop_consistency.cc
  backend/pose_graph/loop_gating.cc backend/pose_graph/map_graph.cc backend/pose_graph/optimizer.cc backend/pose_graph/poress.cc
  backend/pose_graph/spanning_forest.cc)
target_link_libraries(voxhub_graph PUBLIC voxhub_tracking PRIVATE Ceres::ceres gomp)

add_library(voxhub_places
  backend/place_recognition/keyframe_database.cc features/keypoints.cc features/descriptor_tree.cc features/features.cc
  features/landmarks.cc backend/place_recognition/descriptor_index.cc features/matching.cc)
target_link_libraries(voxhub_places PUBLIC voxhub_tracking PRIVATE ${opencv})
target_include_directories(voxhub_places SYSTEM PRIVATE ${OPENCV_INCLUDE_DIR})

add_library(voxhub_space map/layers/surfels.cc map/layers/free_space.cc map/layers/occupancy_codec.cc)
target_link_libraries(voxhub_space PUBLIC voxhub_storage PRIVATE absl::flat_hash_map)

add_library(voxhub_frames
  sensors/frame.cc sensors/rectification.cc sensors/stereo_filter.cc)
target_link_libraries(voxhub_frames PUBLIC voxhub_tracking PRIVATE TBB::tbb)

add_library(voxhub_mapping
  map/bounds.cc map/finished_submap.cc map/keyframe_loader.cc map/floaters.cc
  map/map.cc map/map_writer.cc map/layers/coarse_mesh.cc map/reintegration.cc
  map/shared_submap.cc map/submap.cc map/submap_index.cc map/tile_cache.cc
  map/view.cc map/budget.cc map/lru_cache.cc)
target_link_libraries(voxhub_mapping PUBLIC voxhub_frames voxhub_space absl::time PRIVATE TBB::tbb)

pkg_check_modules(APRILTAG REQUIRED IMPORTED_TARGET GLOBAL apriltag)
add_library(voxhub_calibration
  calibration/batch_problem.cc calibration/calibrator.cc calibration/observations.cc calibration/solving.cc
  calibration/tags.cc calibration/track.cc calibration/track_finding.cc calibration/calibration_message.cc)
target_link_libraries(voxhub_calibration
  PUBLIC voxhub_frames voxhub_places PRIVATE PkgConfig::APRILTAG)

add_library(voxhub_jobs threads/thread_pool.cc)
target_link_libraries(voxhub_jobs PUBLIC voxhub_codecs absl::synchronization PRIVATE TBB::tbb)

add_library(voxhub_closing
  backend/maintenance/clearing.cc backend/backend_thread.cc backend/loop_closure/loop_detection.cc backend/maintenance/masking.cc
  backend/maintenance/merging.cc backend/maintenance/uncovered_share.cc backend/maintenance/submap_deformation.cc backend/maintenance/rebuilding.cc
  backend/loop_closure/loop_verification.cc backend/maintenance/refinement.cc backend/survey.cc backend/global_slam.cc)
target_link_libraries(voxhub_closing PUBLIC voxhub_graph voxhub_jobs voxhub_mapping voxhub_places)

add_library(voxhub_robots
  frontend/checkpoint.cc frontend/backend_client.cc frontend/scene_change_trigger.cc frontend/front_end.cc
  frontend/constraint_builder.cc frontend/localizer.cc frontend/local_mapper.cc frontend/active_submaps.cc)
target_link_libraries(voxhub_robots PUBLIC voxhub_closing)

add_library(voxhub_planning query/merged_occupancy.cc query/point_query.cc query/slice.cc)
target_link_libraries(voxhub_planning PUBLIC voxhub_mapping absl::hash PRIVATE ${opencv})
target_include_directories(voxhub_planning SYSTEM PRIVATE ${OPENCV_INCLUDE_DIR})

add_library(voxhub_exports
  exports/chunks.cc exports/export.cc exports/g2o.cc exports/glb.cc exports/octomap.cc
  exports/ply.cc exports/ros_map.cc exports/spool.cc exports/surfels.cc exports/vdb.cc)
target_link_libraries(voxhub_exports
  PUBLIC voxhub_planning
  PRIVATE ${OPENVDB_LIBRARY} Imath::Imath nlohmann_json::nlohmann_json TBB::tbb yaml-cpp)

add_library(voxhub_scene
  query/loop_constraints.cc query/live_robots.cc query/scene_streamer.cc query/scene_tiles.cc
  query/tile_streamer.cc query/tile_plan.cc)
target_link_libraries(voxhub_scene PUBLIC voxhub_mapping)

add_library(voxhub_library
  service/read_replica.cc service/read_replicas.cc service/map_registry.cc service/map_name.cc
  service/cluster_worker.cc)
target_link_libraries(voxhub_library PUBLIC voxhub_closing voxhub_scene)

add_library(voxhub_access service/authorizer.cc service/secret.cc service/tls.cc)
target_link_libraries(voxhub_access PUBLIC voxhub_codecs PRIVATE OpenSSL::Crypto)

# Its CMake package would need the libraries for serving and pushing too.
pkg_check_modules(PROMETHEUS REQUIRED IMPORTED_TARGET GLOBAL prometheus-cpp-core)
add_library(voxhub_metrics service/metrics.cc service/process.cc)
target_link_libraries(voxhub_metrics PUBLIC voxhub_mapping PRIVATE PkgConfig::PROMETHEUS)

# The only part of the server that knows gRPC.
add_library(voxhub_rpc
  rpc/operator_service.cc rpc/peers.cc rpc/session_registry.cc rpc/server.cc rpc/messages/articulation.cc
  rpc/messages/messages.cc rpc/messages/request_reader.cc rpc/messages/sensors.cc
  rpc/readers/map_service.cc rpc/readers/planning_calls.cc rpc/readers/scene_stream.cc
  rpc/readers/tile_stream.cc rpc/robots/stream_proxy.cc rpc/robots/robot_service.cc
  rpc/robots/robot_session.cc rpc/robots/sample_queue.cc)
target_link_libraries(voxhub_rpc
  PUBLIC voxhub_access voxhub_calibration voxhub_exports voxhub_library voxhub_metrics voxhub_robots
  PRIVATE voxhub_proto gRPC::grpc++_reflection)
