// What SQLite and PostgreSQL have in common.
#pragma once

#include <cstdint>
#include <string>
#include <variant>

#include "absl/functional/function_ref.h"
#include "absl/status/statusor.h"
#include "absl/strings/string_view.h"
#include "absl/types/span.h"

namespace voxhub {

struct SqlBlob {
  absl::string_view bytes;
};
using SqlValue = std::variant<int64_t, double, absl::string_view, SqlBlob>;
using SqlValues = absl::Span<const SqlValue>;

template <typename Number>
SqlValue Integer(Number number) {
  return static_cast<int64_t>(number);
}

// Hands out the columns of a result from left to right.
class SqlRow {
 public:
  virtual ~SqlRow() = default;

  virtual int64_t Integer() = 0;
  virtual double Real() = 0;
  // Of a text or a blob. Valid until the next row.
  virtual absl::string_view Bytes() = 0;
};

// For one thread at a time. Each `?` of a statement is a parameter.
class SqlConnection {
 public:
  virtual ~SqlConnection() = default;

  // `on_row` must not use this connection.
  virtual absl::Status Query(const std::string& sql, SqlValues parameters,
                             absl::FunctionRef<absl::Status(SqlRow&)> on_row) = 0;
  // Of statements that have no parameters.
  virtual absl::Status RunScript(const std::string& sql) = 0;

  absl::Status Run(const std::string& sql, SqlValues parameters) {
    return Query(sql, parameters, [](SqlRow& /*row*/) { return absl::OkStatus(); });
  }

  // The first column of the last row. Without a row it is 0.
  absl::StatusOr<int64_t> ReadInteger(const std::string& sql, SqlValues parameters = {});

  // Keeps what `body` did only if it succeeds. `begin` is the script that starts it.
  absl::Status Transaction(const std::string& begin, absl::FunctionRef<absl::Status()> body);
};

using SqlWork = absl::FunctionRef<absl::Status(SqlConnection&)>;

}  // namespace voxhub
