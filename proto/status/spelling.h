#pragma once

#include <algorithm>
#include <numeric>
#include <optional>
#include <string>
#include <utility>
#include <vector>

#include "absl/strings/ascii.h"

namespace voxhub {

// Returns the Levenshtein distance, whatever the case.
inline size_t EditDistance(const std::string& a, const std::string& b) {
  std::vector<size_t> row(b.size() + 1);
  std::iota(row.begin(), row.end(), 0);
  for (const char letter : a) {
    size_t diagonal = row[0]++;
    for (size_t j = 1; j < row.size(); ++j) {
      const bool same = absl::ascii_tolower(letter) == absl::ascii_tolower(b[j - 1]);
      diagonal =
          std::exchange(row[j], std::min({row[j] + 1, row[j - 1] + 1, diagonal + (same ? 0 : 1)}));
    }
  }
  return row.back();
}

// Returns the known word that `word` is a misspelling or the start of, if there is one.
inline std::optional<std::string> NearestWord(const std::string& word,
                                              const std::vector<std::string>& known) {
  const auto distance = [&word](const std::string& other) {
    return word.size() > 4 && other.starts_with(word) ? 1 : EditDistance(word, other);
  };
  const std::string& nearest = *std::ranges::min_element(known, {}, distance);
  return distance(nearest) <= 1 + word.size() / 4 ? std::optional(nearest) : std::nullopt;
}

}  // namespace voxhub
