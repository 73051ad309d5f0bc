#pragma once

#include <cstdio>
#include <cstdlib>
#include <utility>

#include "absl/status/status.h"
#include "absl/status/statusor.h"

// Returns from the calling function if `expression`, an absl::Status, is an error.
#define RETURN_IF_ERROR(expression)                                         \
  do {                                                                      \
    if (absl::Status failure = (expression); !failure.ok()) return failure; \
  } while (false)

// Unwraps an absl::StatusOr into `target`, which may be a declaration, or returns its error.
#define ASSIGN_OR_RETURN(target, expression) \
  VOXHUB_ASSIGN_OR_RETURN(VOXHUB_JOIN(result_, __LINE__), target, expression)

// Aborts if one of our own invariants is broken. Never for what came from a client or a file.
#define CHECK(condition)                                                                 \
  do {                                                                                   \
    if (!(condition)) {                                                                  \
      std::fprintf(stderr, "%s:%d: check failed: %s\n", __FILE__, __LINE__, #condition); \
      std::abort();                                                                      \
    }                                                                                    \
  } while (false)

#define VOXHUB_JOIN_TOKENS(a, b) a##b
#define VOXHUB_JOIN(a, b) VOXHUB_JOIN_TOKENS(a, b)
#define VOXHUB_ASSIGN_OR_RETURN(result, target, expression) \
  auto result = (expression);                               \
  if (!result.ok()) return result.status();                 \
  target = *std::move(result)
