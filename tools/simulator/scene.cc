#include "tools/simulator/scene.h"

#include <algorithm>
#include <cmath>

namespace voxhub::sim {
namespace {

// The part of a ray that is inside a solid, found by cutting away what is outside.
struct RayInterval {
  void KeepSlab(int axis, double origin, double direction, double half) {
    const double near = (-std::copysign(half, direction) - origin) / direction;
    leave = std::min(leave, (std::copysign(half, direction) - origin) / direction);
    if (near <= enter.t) return;
    enter = {near, -std::copysign(1.0, direction) * Eigen::Vector3d::Unit(axis)};
  }

  void KeepRound(const Eigen::Vector3d& origin, const Eigen::Vector3d& direction, double radius) {
    const double a = direction.squaredNorm();
    const double b = origin.dot(direction);
    const double discriminant = b * b - a * (origin.squaredNorm() - radius * radius);
    if (discriminant < 0) {
      leave = -1;
      return;
    }
    const double near = (-b - std::sqrt(discriminant)) / a;
    leave = std::min(leave, (-b + std::sqrt(discriminant)) / a);
    if (near > enter.t) enter = {near, (origin + near * direction) / radius};
  }

  RayHit enter{0, Eigen::Vector3d::Zero()};
  double leave = INFINITY;
};

// Of a point that lies `beyond` each face of a box.
double BoxDistance(const Eigen::Vector3d& beyond) {
  return beyond.cwiseMax(0).norm() + std::min(beyond.maxCoeff(), 0.0);
}

double LimbRadius(const Solid& limb) {
  return limb.bounds.sizes().x() / 2 - std::abs(limb.reach.x());
}

// It is convex, so a ray enters it where it first enters its shaft or a ball at an end.
std::optional<RayHit> IntersectLimb(const Solid& limb, const Eigen::Vector3d& start,
                                    const Eigen::Vector3d& direction) {
  const Eigen::Vector3d axis = limb.reach.normalized();
  RayInterval shaft;
  shaft.KeepRound(start - start.dot(axis) * axis, direction - direction.dot(axis) * axis,
                  LimbRadius(limb));
  if (shaft.leave < 0) return std::nullopt;
  const double along_m = (start + shaft.enter.t * direction).dot(axis);
  if (std::abs(along_m) > limb.reach.norm()) {
    shaft = {};
    shaft.KeepRound(start - std::copysign(1.0, along_m) * limb.reach, direction, LimbRadius(limb));
  }
  return shaft.enter.t > 0 && shaft.enter.t <= shaft.leave ? std::optional(shaft.enter)
                                                           : std::nullopt;
}

std::optional<RayHit> IntersectFacet(const Eigen::Matrix3d& corners, const Eigen::Vector3d& origin,
                                     const Eigen::Vector3d& direction) {
  // The ray as a mixture of those to the corners.
  const Eigen::Vector3d shares = (corners.colwise() - origin).inverse() * direction;
  if (!(shares.minCoeff() >= 0) || !shares.allFinite()) return std::nullopt;
  const Eigen::Vector3d normal =
      (corners.col(1) - corners.col(0)).cross(corners.col(2) - corners.col(0)).normalized();
  return RayHit{1 / shares.sum(), normal.dot(direction) < 0 ? normal : -normal};
}

// The same at the origin, and not turned.
Solid Upright(const Solid& turned) { return {turned.shape, {-turned.reach, turned.reach}}; }

}  // namespace

std::optional<RayHit> Solid::Intersect(const Eigen::Vector3d& origin,
                                       const Eigen::Vector3d& direction) const {
  const Eigen::Vector3d start = origin - bounds.center();
  if (frame && shape == Shape::kFacet) return IntersectFacet(*frame, origin, direction);
  if (frame) {
    std::optional<RayHit> hit =
        Upright(*this).Intersect(frame->transpose() * start, frame->transpose() * direction);
    if (hit) hit->normal = *frame * hit->normal;
    return hit;
  }
  const Eigen::Vector3d half = bounds.sizes() / 2;
  RayInterval span;
  switch (shape) {
    case Shape::kFacet:
    case Shape::kBox:
      for (int axis = 0; axis < 3; ++axis)
        span.KeepSlab(axis, start[axis], direction[axis], half[axis]);
      break;
    case Shape::kLimb: return IntersectLimb(*this, start, direction);
    case Shape::kBall: span.KeepRound(start, direction, half.x()); break;
    case Shape::kColumn:
      span.KeepSlab(2, start.z(), direction.z(), half.z());
      span.KeepRound({start.x(), start.y(), 0}, {direction.x(), direction.y(), 0}, half.x());
      break;
  }
  if (span.enter.t <= 0 || span.enter.t > span.leave) return std::nullopt;
  return span.enter;
}

double Solid::Distance(const Eigen::Vector3d& point) const {
  const Eigen::Vector3d p = point - bounds.center();
  const Eigen::Vector3d half = bounds.sizes() / 2;
  if (frame && shape != Shape::kFacet) return Upright(*this).Distance(frame->transpose() * p);
  if (shape == Shape::kBox || shape == Shape::kFacet) return BoxDistance(p.cwiseAbs() - half);
  if (shape == Shape::kLimb) {
    const double share = std::clamp(p.dot(reach) / reach.squaredNorm(), -1.0, 1.0);
    return (p - share * reach).norm() - LimbRadius(*this);
  }
  if (shape == Shape::kBall) return p.norm() - half.x();
  return BoxDistance({p.head<2>().norm() - half.x(), std::abs(p.z()) - half.z(), -INFINITY});
}

Eigen::Vector3d Lighting::At(const Eigen::Vector3d& point, const Eigen::Vector3d& normal) const {
  const Eigen::Vector3d warm_white(1, 0.8, 0.55);
  Eigen::Vector3d light = Eigen::Vector3d::Constant(daylight * (0.78 + 0.22 * normal.dot(to_sun)));
  for (const Eigen::Vector3d& lamp : lamps) {
    const Eigen::Vector3d to_lamp = lamp - point;
    light += warm_white * 1.6 * std::max(normal.dot(to_lamp.normalized()), 0.0) /
             (1 + 0.5 * to_lamp.squaredNorm());
  }
  return light;
}

void Scene::AddBox(const Eigen::Vector3d& low, const Eigen::Vector3d& high,
                   const Material& material) {
  solids.push_back({Solid::Shape::kBox, {low.cwiseMin(high), low.cwiseMax(high)}, material});
}

void Scene::AddBall(const Eigen::Vector3d& centre, double radius_m, const Material& material) {
  solids.push_back(
      {Solid::Shape::kBall, {centre.array() - radius_m, centre.array() + radius_m}, material});
}

void Scene::AddColumn(const Eigen::Vector3d& foot, double radius_m, double height_m,
                      const Material& material) {
  solids.push_back({Solid::Shape::kColumn,
                    {foot - Eigen::Vector3d(radius_m, radius_m, 0),
                     foot + Eigen::Vector3d(radius_m, radius_m, height_m)},
                    material});
}

void Scene::AddLimb(const Eigen::Vector3d& from, const Eigen::Vector3d& to, double radius_m,
                    const Material& material) {
  solids.push_back({Solid::Shape::kLimb,
                    {from.cwiseMin(to).array() - radius_m, from.cwiseMax(to).array() + radius_m},
                    material,
                    (to - from) / 2});
}

void Scene::AddTurned(Solid::Shape shape, const Eigen::Isometry3d& world_T_centre,
                      const Eigen::Vector3d& half, const Material& material) {
  solids.push_back({shape, Eigen::AlignedBox3d(-half, half).transformed(world_T_centre), material,
                    half, world_T_centre.linear()});
}

void Scene::AddFacet(const Eigen::Matrix3d& corners, const Material& material) {
  solids.push_back({.shape = Solid::Shape::kFacet,
                    .bounds = {corners.rowwise().minCoeff(), corners.rowwise().maxCoeff()},
                    .material = material,
                    .frame = corners});
}

void Scene::Add(const Scene& part, const Eigen::Isometry3d& world_T_part) {
  for (Solid solid : part.solids) {
    solid.material.pattern_T_world = solid.material.pattern_T_world * world_T_part.inverse();
    if (solid.shape == Solid::Shape::kLimb) {
      const Eigen::Vector3d centre = solid.bounds.center();
      AddLimb(world_T_part * (centre - solid.reach), world_T_part * (centre + solid.reach),
              LimbRadius(solid), solid.material);
      continue;
    }
    solid.bounds.transform(world_T_part);
    solids.push_back(solid);
  }
}

double Scene::Distance(const Eigen::Vector3d& point) const {
  double nearest = INFINITY;
  for (const Solid& solid : solids) nearest = std::min(nearest, solid.Distance(point));
  return nearest;
}

}  // namespace voxhub::sim
