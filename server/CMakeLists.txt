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
  kinematics/hull.cc kinematics/mesh_field.cc kinematics/skeleton.cc kinematics/urdf.cc
  kinematics/urdf_text.cc)
target_link_libraries(voxhub_kinematics
  PUBLIC voxhub_codecs Eigen3::Eigen PRIVATE absl::synchronization PkgConfig::URDF)

add_library(voxhub_motion motion/clusters.cc motion/segmenter.cc motion/witness.cc)
target_link_libraries(voxhub_motion PUBLIC voxhub_gpu PRIVATE TBB::tbb)

add_library(voxhub_tracking
  tracking/alignment.cc tracking/arm_priors.cc tracking/association.cc tracking/background_check.cc
  tracking/body_alignment.cc tracking/body_view.cc tracking/color_registration.cc
  tracking/composition.cc tracking/encoders.cc tracking/imu_log.cc tracking/lucas_kanade.cc
  tracking/model_view.cc tracking/motion_sensors.cc tracking/mount.cc tracking/observability.cc
  tracking/odometry_log.cc tracking/plane_patches.cc tracking/pose_math.cc tracking/priors.cc
  tracking/side_views.cc tracking/sliding_window.cc tracking/spectrum.cc tracking/state.cc
  tracking/tracker.cc tracking/tracker_starts.cc tracking/wall_compass.cc)
target_link_libraries(voxhub_tracking PUBLIC voxhub_kinematics voxhub_motion voxhub_storage)

add_library(voxhub_graph
  graph/bundle_adjustment.cc graph/ceres_refiner.cc graph/graph_seidel.cc graph/loop_jury.cc
  graph/loop_sieve.cc graph/map_graph.cc graph/optimizer.cc graph/relative_descent.cc
  graph/spanning_forest.cc)
target_link_libraries(voxhub_graph PUBLIC voxhub_tracking PRIVATE Ceres::ceres gomp)

add_library(voxhub_places
  places/atlas.cc places/corners.cc places/descriptor_tree.cc places/features.cc
  places/landmarks.cc places/look_index.cc places/matching.cc)
target_link_libraries(voxhub_places PUBLIC voxhub_tracking PRIVATE ${opencv})
target_include_directories(voxhub_places SYSTEM PRIVATE ${OPENCV_INCLUDE_DIR})

add_library(voxhub_space space/discs.cc space/free_space.cc space/space_codec.cc)
target_link_libraries(voxhub_space PUBLIC voxhub_storage PRIVATE absl::flat_hash_map)

add_library(voxhub_frames
  frames/frame.cc frames/rectification.cc frames/stereo_filter.cc)
target_link_libraries(voxhub_frames PUBLIC voxhub_tracking PRIVATE TBB::tbb)

add_library(voxhub_mapping
  mapping/extent.cc mapping/finished_submap.cc mapping/keyframe_stage.cc mapping/leftovers.cc
  mapping/map.cc mapping/map_writer.cc mapping/overview.cc mapping/restoring.cc
  mapping/shared_submap.cc mapping/submap.cc mapping/submap_index.cc mapping/tile_cache.cc
  mapping/view.cc paging/budget.cc paging/pager.cc)
target_link_libraries(voxhub_mapping PUBLIC voxhub_frames voxhub_space absl::time PRIVATE TBB::tbb)

pkg_check_modules(APRILTAG REQUIRED IMPORTED_TARGET GLOBAL apriltag)
add_library(voxhub_calibration
  calibration/batch.cc calibration/calibrator.cc calibration/sightings.cc calibration/solving.cc
  calibration/tags.cc calibration/track.cc calibration/track_finding.cc calibration/verdict.cc)
target_link_libraries(voxhub_calibration
  PUBLIC voxhub_frames voxhub_places PRIVATE PkgConfig::APRILTAG)

add_library(voxhub_jobs jobs/worker_pool.cc)
target_link_libraries(voxhub_jobs PUBLIC voxhub_codecs absl::synchronization PRIVATE TBB::tbb)

add_library(voxhub_closing
  closing/clearing.cc closing/loop_closer.cc closing/loop_search.cc closing/masking.cc
  closing/merging.cc closing/novelty.cc closing/pose_field.cc closing/rebuilding.cc
  closing/recognition.cc closing/refinement.cc closing/survey.cc closing/surveyor.cc)
target_link_libraries(voxhub_closing PUBLIC voxhub_graph voxhub_jobs voxhub_mapping voxhub_places)

add_library(voxhub_robots
  robots/bookmark.cc robots/closer_line.cc robots/coverage.cc robots/front_end.cc
  robots/link_maker.cc robots/localizer.cc robots/robot_mapper.cc robots/submap_chain.cc)
target_link_libraries(voxhub_robots PUBLIC voxhub_closing)

add_library(voxhub_planning planning/map_space.cc planning/point_query.cc planning/slice.cc)
target_link_libraries(voxhub_planning PUBLIC voxhub_mapping absl::hash PRIVATE ${opencv})
target_include_directories(voxhub_planning SYSTEM PRIVATE ${OPENCV_INCLUDE_DIR})

add_library(voxhub_exports
  exports/chunks.cc exports/export.cc exports/g2o.cc exports/glb.cc exports/octomap.cc
  exports/ply.cc exports/ros_map.cc exports/spool.cc exports/surfels.cc exports/vdb.cc)
target_link_libraries(voxhub_exports
  PUBLIC voxhub_planning
  PRIVATE ${OPENVDB_LIBRARY} Imath::Imath nlohmann_json::nlohmann_json TBB::tbb yaml-cpp)

add_library(voxhub_scene
  scene/loop_links.cc scene/robot_board.cc scene/scene_feed.cc scene/scene_tiles.cc
  scene/tile_feed.cc scene/tile_plan.cc)
target_link_libraries(voxhub_scene PUBLIC voxhub_mapping)

add_library(voxhub_library
  library/follower.cc library/followers.cc library/map_library.cc library/map_name.cc
  library/steward.cc)
target_link_libraries(voxhub_library PUBLIC voxhub_closing voxhub_scene)

add_library(voxhub_access access/doorkeeper.cc access/secret.cc access/tls.cc)
target_link_libraries(voxhub_access PUBLIC voxhub_codecs PRIVATE OpenSSL::Crypto)

# Its CMake package would need the libraries for serving and pushing too.
pkg_check_modules(PROMETHEUS REQUIRED IMPORTED_TARGET GLOBAL prometheus-cpp-core)
add_library(voxhub_metrics metrics/metrics.cc metrics/process.cc)
target_link_libraries(voxhub_metrics PUBLIC voxhub_mapping PRIVATE PkgConfig::PROMETHEUS)

# The only part of the server that knows gRPC.
add_library(voxhub_rpc
  rpc/operator_service.cc rpc/peers.cc rpc/roster.cc rpc/server.cc rpc/messages/articulation.cc
  rpc/messages/messages.cc rpc/messages/request_reader.cc rpc/messages/sensors.cc
  rpc/readers/map_service.cc rpc/readers/planning_calls.cc rpc/readers/scene_stream.cc
  rpc/readers/tile_stream.cc rpc/robots/relay.cc rpc/robots/robot_service.cc
  rpc/robots/robot_session.cc rpc/robots/sample_inbox.cc)
target_link_libraries(voxhub_rpc
  PUBLIC voxhub_access voxhub_calibration voxhub_exports voxhub_library voxhub_metrics voxhub_robots
  PRIVATE voxhub_proto gRPC::grpc++_reflection)
