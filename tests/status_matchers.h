#pragma once

#include <gmock/gmock.h>
#include <gtest/gtest.h>

#include <stdexcept>
#include <string>
#include <utility>

#include "absl/status/statusor.h"

#define EXPECT_OK(expression) EXPECT_EQ(::voxhub::StatusOf(expression), absl::OkStatus())
#define ASSERT_OK(expression) ASSERT_EQ(::voxhub::StatusOf(expression), absl::OkStatus())

namespace voxhub {

inline absl::Status StatusOf(const absl::Status& status) { return status; }
template <typename T>
absl::Status StatusOf(const absl::StatusOr<T>& result) {
  return result.status();
}

// Unwraps a result, or fails the test with its error.
template <typename T>
T Must(absl::StatusOr<T> result) {
  if (!result.ok()) throw std::runtime_error(result.status().ToString());
  return *std::move(result);
}

// Matches an error whose code and message, as in "NOT_FOUND: no such map", hold `text`.
MATCHER_P(FailsWith, text, "") {
  const absl::Status status = StatusOf(arg);
  *result_listener << "which is " << status;
  return !status.ok() && status.ToString().find(text) != std::string::npos;
}

}  // namespace voxhub
