// libpq, with ownership and absl::Status.
#pragma once

#include <memory>
#include <string>
#include <vector>

#include "absl/strings/str_cat.h"
#include "absl/time/time.h"
#include "storage/sql.h"

struct pg_conn;
struct pg_result;

namespace voxhub::postgres {

// In a statement, an array of BIGINT whose parameter is a `List`.
inline constexpr const char* kList = "string_to_array(encode(?, 'escape'), ',')::BIGINT[]";

struct List {
  template <typename Number>
  void Add(Number number) {
    absl::StrAppend(&text, text.empty() ? "" : ",", static_cast<int64_t>(number));
  }

  std::string text;
};

// Failures that another try may mend are UNAVAILABLE. Text and blobs are both sent as BYTEA, and
// integers are BIGINT.
class Connection final : public SqlConnection {
 public:
  // `url` is any connection string of libpq. No message repeats it, since it may hold a password.
  static absl::StatusOr<std::unique_ptr<Connection>> Open(const std::string& url);

  absl::Status Query(const std::string& sql, SqlValues parameters,
                     absl::FunctionRef<absl::Status(SqlRow&)> on_row) override;
  absl::Status RunScript(const std::string& sql) override;

  // The payloads of the notifications that have come, or that come first within the time.
  absl::StatusOr<std::vector<std::string>> AwaitNotices(absl::Duration timeout);

  // It is connected, and in no transaction.
  bool IsIdle() const;
  std::string Describe() const;

 private:
  explicit Connection(pg_conn* connection);
  absl::Status StatusOf(const pg_result* result) const;

  std::unique_ptr<pg_conn, void (*)(pg_conn*)> connection_;
};

}  // namespace voxhub::postgres
