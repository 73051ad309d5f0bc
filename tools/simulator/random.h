// Random numbers that depend only on what they are for, so that frames can be made in any order
// and are the same everywhere.
#pragma once

#include <cmath>
#include <cstdint>
#include <numbers>

namespace voxhub::sim {

// Mixes any integers into 64 bits that look unrelated to them.
template <typename... Integers>
uint64_t Hash(Integers... keys) {
  uint64_t state = 0x243f6a8885a308d3;
  ((state = (state ^ static_cast<uint64_t>(keys)) * 0x9e3779b97f4a7c15, state ^= state >> 29), ...);
  state *= 0xbf58476d1ce4e5b9;
  return state ^ state >> 32;
}

// From 0 to 1.
template <typename... Integers>
double Uniform(Integers... keys) {
  return static_cast<double>(Hash(keys...) >> 11) * 0x1p-53;
}

// Mean 0 and variance 1: the sum of four uniform numbers, which is near enough to a Gaussian.
template <typename... Integers>
double Normal(Integers... keys) {
  const uint64_t bits = Hash(keys...);
  const uint64_t sum =
      (bits & 0xffff) + (bits >> 16 & 0xffff) + (bits >> 32 & 0xffff) + (bits >> 48);
  return (static_cast<double>(sum) / 0xffff - 2) * std::numbers::sqrt3;
}

// Varies smoothly from 0 to 1, over about a unit of u or v.
inline double SmoothNoise(double u, double v, uint64_t key) {
  const auto x = static_cast<int64_t>(std::floor(u));
  const auto y = static_cast<int64_t>(std::floor(v));
  const auto ease = [](double t) { return t * t * (3 - 2 * t); };
  const double s = ease(u - static_cast<double>(x));
  const double t = ease(v - static_cast<double>(y));
  return (1 - t) * ((1 - s) * Uniform(key, x, y) + s * Uniform(key, x + 1, y)) +
         t * ((1 - s) * Uniform(key, x, y + 1) + s * Uniform(key, x + 1, y + 1));
}

}  // namespace voxhub::sim
