// Robots with joints; see docs/arms.md. Positions of joints are in radians, or in metres for those
// that slide.
#pragma once

#include <Eigen/Geometry>
#include <array>
#include <chrono>
#include <cstdint>
#include <map>
#include <optional>
#include <string>
#include <vector>

namespace voxhub::client {

// In the units of its file, before the URDF's scale.
struct LinkMesh {
  std::string name;  // The `filename` of the URDF, letter for letter.
  std::vector<Eigen::Vector3f> vertices;
  std::vector<std::array<uint32_t, 3>> triangles;
};

// Two joints that give way together, as when one belt drives both.
struct ElasticPair {
  std::string first;
  std::string second;
  double ratio = 1;  // A guess at how far the second gives way for each radian of the first.
};

// This is the robot model.
struct Articulation {
  enum class Base { kFixed = 0, kPlanar = 1, kFree = 2 };

  std::string urdf;  // Its text. The root link is the base.
  Base base = Base::kFixed;
  // A link that lacks its mesh is not tracked, and is kept out of the map by a rough stand-in.
  std::vector<LinkMesh> meshes;
  // How far a joint may be off its encoder to either side at no cost. Default: 0.002.
  std::optional<double> backlash_rad;
  std::vector<ElasticPair> elastic;
  // What to add to each encoder, as far as that is known.
  std::map<std::string, double> joint_offsets;
};

// Of any of the joints. Fixed and mimic joints are ignored. Its clock may be off the camera's by a
// constant of up to about 0.05 s.
struct JointSample {
  int64_t stamp_ns = 0;
  std::vector<std::string> names;
  std::vector<double> positions;
};

// How an articulated robot stands at a frame.
// It is the estimated joint state.
struct Posture {
  struct Joint {
    std::string name;
    double position = 0;  // Corrected.
    double sigma = 0;
    std::optional<double> measured;  // Absent if its encoder is silent.
  };

  // The map's frame is where the encoders put the base at first, so this moves as they are
  // corrected.
  Eigen::Isometry3d map_T_base;
  std::vector<Joint> joints;  // All that move by themselves, parents first.
  // As estimated so far. The offset is the encoders' clock less the camera's.
  Eigen::Isometry3d link_T_camera;
  std::vector<double> elastic_ratios;
  std::chrono::nanoseconds clock_offset{};
};

// Of the first camera's mount and the encoders.
// This is a hand-eye calibration: the "mount" is the camera's extrinsics on its link.
struct Calibration {
  struct Joint {
    std::string name;
    double offset = 0;  // What to add to its encoder, on average.
    double sigma = 0;
    bool frozen = false;  // The motion does not tell it, so it is as the robot gave it.
  };

  Eigen::Isometry3d link_T_camera;
  std::vector<Joint> joints;  // Those between the base and the camera.
  // Of a translation and a rotation vector in the camera's frame, and then of `joints`.
  Eigen::MatrixXd covariance;
  // The motion does not tell the mount along these, so there it is as the robot gave it.
  std::vector<Eigen::Matrix<double, 6, 1>> frozen_directions;
  bool enough = false;  // The whole mount is known.
  std::string verdict;  // For people: what is frozen, and what motion would tell it.

  uint32_t view_count = 0;
  uint32_t landmark_count = 0;
  uint32_t tag_count = 0;
  double reprojection_px = 0;  // The root mean square, of the sightings that were used.
  double wander_rad = 0;       // How much the offsets vary with the configuration, as a sigma.
};

}  // namespace voxhub::client
