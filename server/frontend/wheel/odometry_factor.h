#pragma once

#include <cstdint>

#include "server/estimation/relative_pose_factor.h"
#include "server/frontend/wheel/odometry_buffer.h"

namespace voxhub {

// These four numbers are what the odometry lacks: a share of each distance, a share of each
// rotation, a yaw for each metre, and one more yaw for each metre that changes sign in reverse.
inline constexpr Key kOdometryCalibration("odometry_calibration");
// A frame's stamp plus so many seconds is the odometry's.
inline constexpr Key kOdometryTimeOffset("odometry_time_offset");

int64_t OdometryStamp(int64_t frame_stamp_ns, const Values& values);

// Errors add up as a random walk, so variances grow in proportion to distance, angle and time.
Matrix6d OdometryCovariance(const OdometryMotion& odometry, double elapsed_s,
                            const OdometryOptions& options);

// `odometry` is what `buffer` gives for the two stamps, which are on the odometry's clock.
RelativePoseFactor OdometryFactor(FrameIndex frame, const OdometryMotion& odometry,
                                  const OdometryBuffer& buffer, int64_t from_ns, int64_t to_ns,
                                  const Values& values);

}  // namespace voxhub
