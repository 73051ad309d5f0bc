#include "server/map/submap_index.h"

// Boost 1.74 includes headers of its own that it has deprecated.
#define BOOST_ALLOW_DEPRECATED_HEADERS
#include <boost/geometry/algorithms/comparable_distance.hpp>
#include <boost/geometry/algorithms/equals.hpp>
#include <boost/geometry/geometries/box.hpp>
#include <boost/geometry/geometries/point.hpp>
#include <boost/geometry/index/rtree.hpp>
#include <boost/geometry/strategies/strategies.hpp>
#include <map>
#include <utility>

namespace voxhub {
namespace {

namespace geometry = boost::geometry;
using Point = geometry::model::point<double, 3, geometry::cs::cartesian>;
using Box = geometry::model::box<Point>;
using Entry = std::pair<Box, SubmapId>;

Box ToBox(const Eigen::AlignedBox3d& box) {
  const auto point = [](const Eigen::Vector3d& p) { return Point(p.x(), p.y(), p.z()); };
  return {point(box.min()), point(box.max())};
}

}  // namespace

struct SubmapIndex::Tree {
  geometry::index::rtree<Entry, geometry::index::quadratic<16>> entries;
  std::map<SubmapId, Box> boxes;
};

SubmapIndex::SubmapIndex() : tree_(std::make_unique<Tree>()) {}
SubmapIndex::~SubmapIndex() = default;

void SubmapIndex::Put(SubmapId id, const Eigen::AlignedBox3d& box) {
  Remove(id);
  tree_->entries.insert({tree_->boxes[id] = ToBox(box), id});
}

void SubmapIndex::Remove(SubmapId id) {
  if (const auto old = tree_->boxes.extract(id)) tree_->entries.remove(Entry(old.mapped(), id));
}

std::vector<SubmapId> SubmapIndex::Touching(const Eigen::AlignedBox3d& box) const {
  std::vector<Entry> found;
  tree_->entries.query(geometry::index::intersects(ToBox(box)), std::back_inserter(found));
  std::vector<SubmapId> ids;
  ids.reserve(found.size());
  for (const Entry& entry : found) ids.push_back(entry.second);
  return ids;
}

}  // namespace voxhub
