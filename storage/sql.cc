#include "storage/sql.h"

#include "proto/status/macros.h"

namespace voxhub {

absl::StatusOr<int64_t> SqlConnection::ReadInteger(const std::string& sql, SqlValues parameters) {
  int64_t number = 0;
  RETURN_IF_ERROR(Query(sql, parameters, [&number](SqlRow& row) {
    number = row.Integer();
    return absl::OkStatus();
  }));
  return number;
}

absl::Status SqlConnection::Transaction(const std::string& begin,
                                        absl::FunctionRef<absl::Status()> body) {
  absl::Status status = RunScript(begin);
  if (status.ok()) status = body();
  if (status.ok()) status = RunScript("COMMIT");
  // The database may have rolled back by itself already.
  if (!status.ok()) RunScript("ROLLBACK").IgnoreError();
  return status;
}

}  // namespace voxhub
