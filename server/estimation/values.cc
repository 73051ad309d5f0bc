#include "server/estimation/values.h"

#include <stdexcept>
#include <string>

#include "server/geometry/se3.h"

namespace voxhub {

int Values::Entry::dimension() const {
  const auto* vector = std::get_if<Eigen::VectorXd>(&value);
  return vector != nullptr ? static_cast<int>(vector->size()) : 6;
}

const Values::Entry* Values::Find(const Key& key) const {
  const auto found = std::ranges::find(entries_, key, &Entry::key);
  return found == entries_.end() ? nullptr : &*found;
}

const Values::Entry& Values::at(const Key& key) const {
  const Entry* entry = Find(key);
  if (entry == nullptr) throw std::out_of_range("there is no variable " + std::string(key.name()));
  return *entry;
}

const Eigen::Isometry3d& Values::pose(const Key& key) const {
  return std::get<Eigen::Isometry3d>(at(key).value);
}

const Eigen::VectorXd& Values::vector(const Key& key) const {
  return std::get<Eigen::VectorXd>(at(key).value);
}

int Values::dimension() const {
  return entries_.empty() ? 0 : entries_.back().offset + entries_.back().dimension();
}

void Values::Set(const Key& key, Value value) {
  Entry entry{key, std::move(value), dimension()};
  const auto old = std::ranges::find(entries_, key, &Entry::key);
  if (old == entries_.end()) return entries_.push_back(std::move(entry));
  if (old->dimension() != entry.dimension())
    throw std::invalid_argument("variable " + std::string(key.name()) + " has another dimension");
  old->value = std::move(entry.value);
}

void Values::SetScalar(const Key& key, double value) {
  Set(key, Eigen::VectorXd::Constant(1, value));
}

void Values::EraseIf(absl::FunctionRef<bool(const Key&)> is_erased) {
  std::erase_if(entries_, [&](const Entry& entry) { return is_erased(entry.key); });
  for (int offset = 0; Entry & entry : entries_) {
    entry.offset = offset;
    offset += entry.dimension();
  }
}

void Values::Retract(const Eigen::VectorXd& step) {
  for (auto& [key, value, offset] : entries_) {
    if (auto* vector = std::get_if<Eigen::VectorXd>(&value)) {
      *vector += step.segment(offset, vector->size());
    } else {
      auto& pose = std::get<Eigen::Isometry3d>(value);
      pose = Normalized(pose * voxhub::Retract(step.segment<6>(offset)));
    }
  }
}

Eigen::VectorXd Values::Local(const Values& other) const {
  Eigen::VectorXd step(dimension());
  for (const auto& [key, value, offset] : entries_) {
    if (const auto* vector = std::get_if<Eigen::VectorXd>(&value)) {
      step.segment(offset, vector->size()) = other.vector(key) - *vector;
    } else {
      step.segment<6>(offset) =
          voxhub::Local(std::get<Eigen::Isometry3d>(value).inverse() * other.pose(key));
    }
  }
  return step;
}

}  // namespace voxhub
