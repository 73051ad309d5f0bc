// A world of simple solids, z-up, whose surfaces are known exactly.
#pragma once

#include <Eigen/Geometry>
#include <map>
#include <optional>
#include <vector>

#include "tools/simulator/material.h"

namespace voxhub::sim {

struct RayHit {
  double t = 0;  // The hit is at origin + t * direction.
  Eigen::Vector3d normal;
};

struct Solid {
  enum class Shape { kBox, kBall, kColumn, kLimb, kFacet };

  // Only from outside.
  std::optional<RayHit> Intersect(const Eigen::Vector3d& origin,
                                  const Eigen::Vector3d& direction) const;
  // Negative inside. Of a facet it is only that of its bounds.
  double Distance(const Eigen::Vector3d& point) const;

  Shape shape = Shape::kBox;
  // A ball's and a column's radius is half the size along x.
  Eigen::AlignedBox3d bounds;
  Material material;
  // A limb is all within a radius of the line from its centre less this to its centre plus this.
  Eigen::Vector3d reach = Eigen::Vector3d::Zero();
  // Of a box or a column that is turned: its axes as columns, and `reach` is then half its sides.
  // Of a facet: its corners.
  std::optional<Eigen::Matrix3d> frame;
};

// Daylight falls from one side, and a lamp's light fades with the distance.
struct Lighting {
  // Returns the factor for each of red, green and blue.
  Eigen::Vector3d At(const Eigen::Vector3d& point, const Eigen::Vector3d& normal) const;

  double daylight = 1;
  Eigen::Vector3d to_sun{-0.48, -0.36, 0.8};
  std::vector<Eigen::Vector3d> lamps;
};

struct Scene {
  void AddBox(const Eigen::Vector3d& low, const Eigen::Vector3d& high, const Material& material);
  void AddBall(const Eigen::Vector3d& centre, double radius_m, const Material& material);
  void AddColumn(const Eigen::Vector3d& foot, double radius_m, double height_m,
                 const Material& material);

  void AddLimb(const Eigen::Vector3d& from, const Eigen::Vector3d& to, double radius_m,
               const Material& material);
  // A box, or a column along z.
  void AddTurned(Solid::Shape shape, const Eigen::Isometry3d& world_T_centre,
                 const Eigen::Vector3d& half, const Material& material);
  void AddFacet(const Eigen::Matrix3d& corners, const Material& material);

  // A copy, patterns and all, of a scene with neither of those two. Unless it is all limbs, it may
  // be turned only by right angles about z.
  void Add(const Scene& part, const Eigen::Isometry3d& world_T_part);

  // To the nearest surface; negative inside a solid.
  double Distance(const Eigen::Vector3d& point) const;

  std::vector<Solid> solids;
  Lighting lighting;
  std::map<int, Eigen::Vector3d> tags;  // These are the centres of its wall tags.
};

}  // namespace voxhub::sim
