#include "storage/postgres/connection.h"

#include <endian.h>
#include <libpq-fe.h>
#include <poll.h>

#include <algorithm>
#include <array>
#include <bit>
#include <cstring>
#include <vector>

#include "absl/strings/ascii.h"
#include "absl/strings/match.h"
#include "absl/strings/str_replace.h"
#include "proto/status/errors.h"
#include "proto/status/macros.h"

namespace voxhub::postgres {
namespace {

using Result = std::unique_ptr<PGresult, void (*)(PGresult*)>;

// From PostgreSQL's catalogue of types.
constexpr Oid kBytea = 17;
constexpr Oid kBigint = 20;
constexpr Oid kDouble = 701;
constexpr int kBinary = 1;

// In the binary format, which is big-endian.
class Parameters {
 public:
  explicit Parameters(SqlValues values) {
    words_.reserve(values.size());
    for (const SqlValue& value : values) std::visit([this](auto v) { Add(v); }, value);
  }

  bool Send(PGconn* connection, const std::string& sql) const {
    std::string numbered;
    int count = 0;
    for (const char c : sql)
      c == '?' ? absl::StrAppend(&numbered, "$", ++count) : numbered.push_back(c);
    const std::vector<int> formats(types_.size(), kBinary);
    return PQsendQueryParams(connection, numbered.c_str(), static_cast<int>(types_.size()),
                             types_.data(), bytes_.data(), lengths_.data(), formats.data(),
                             kBinary) == 1;
  }

 private:
  void Add(int64_t value) { AddWord(kBigint, value); }
  void Add(double value) { AddWord(kDouble, std::bit_cast<uint64_t>(value)); }
  void Add(SqlBlob blob) { Add(blob.bytes); }
  void Add(absl::string_view bytes, Oid type = kBytea) {
    types_.push_back(type);
    bytes_.push_back(bytes.empty() ? "" : bytes.data());
    lengths_.push_back(static_cast<int>(bytes.size()));
  }
  void AddWord(Oid type, uint64_t word) {
    Add({reinterpret_cast<const char*>(&words_.emplace_back(htobe64(word))), sizeof(word)}, type);
  }

  std::vector<uint64_t> words_;
  std::vector<Oid> types_;
  std::vector<const char*> bytes_;
  std::vector<int> lengths_;
};

// As in SQLite, a NULL is empty or zero.
class Row final : public SqlRow {
 public:
  explicit Row(const PGresult* result) : result_(result) {}

  int64_t Integer() override { return static_cast<int64_t>(Word()); }
  double Real() override { return std::bit_cast<double>(Word()); }
  absl::string_view Bytes() override {
    const int column = column_++;
    return {PQgetvalue(result_, 0, column), static_cast<size_t>(PQgetlength(result_, 0, column))};
  }

 private:
  uint64_t Word() {
    uint64_t word = 0;
    if (const absl::string_view bytes = Bytes(); bytes.size() == sizeof(word))
      std::memcpy(&word, bytes.data(), sizeof(word));
    return be64toh(word);
  }

  const PGresult* result_;
  int column_ = 0;
};

std::string OneLine(const char* message) {
  std::string line = absl::StrCat("PostgreSQL: ", absl::StrReplaceAll(message, {{"\n", " "}}));
  absl::RemoveExtraAsciiWhitespace(&line);
  return line;
}

}  // namespace

Connection::Connection(PGconn* connection) : connection_(connection, PQfinish) {}

absl::StatusOr<std::unique_ptr<Connection>> Connection::Open(const std::string& url) {
  PQconninfoOption* options = PQconninfoParse(url.c_str(), nullptr);
  if (options == nullptr)
    return Invalid("the store must be like postgresql://USER@HOST:PORT/DATABASE");
  PQconninfoFree(options);
  // A host that has vanished is noticed within 10 s. What the URL says goes before these.
  const char* const keys[] = {"application_name",
                              "connect_timeout",
                              "keepalives_idle",
                              "keepalives_interval",
                              "tcp_user_timeout",
                              "dbname",
                              nullptr};
  const char* const values[] = {"voxhub", "3", "2", "1", "10000", url.c_str(), nullptr};
  std::unique_ptr<Connection> connection(
      new Connection(PQconnectdbParams(keys, values, /*expand_dbname=*/1)));
  PGconn* raw = connection->connection_.get();
  if (PQstatus(raw) != CONNECTION_OK) return absl::UnavailableError(OneLine(PQerrorMessage(raw)));
  PQsetNoticeProcessor(
      raw, [](void* /*context*/, const char* /*notice*/) {}, nullptr);
  // An acknowledged frame is on disk, whatever the database's default.
  RETURN_IF_ERROR(
      connection->RunScript("SELECT set_config('synchronous_commit', 'on', false) WHERE "
                            "current_setting('synchronous_commit') = 'off'"));
  // The database also notices a host that has vanished.
  RETURN_IF_ERROR(
      connection->RunScript("SET tcp_keepalives_idle = 10; SET tcp_keepalives_interval = 2; SET "
                            "tcp_keepalives_count = 5"));
  return connection;
}

absl::Status Connection::Query(const std::string& sql, SqlValues parameters,
                               absl::FunctionRef<absl::Status(SqlRow&)> on_row) {
  PGconn* raw = connection_.get();
  if (!Parameters(parameters).Send(raw, sql)) return StatusOf(nullptr);
  PQsetSingleRowMode(raw);  // A table may be larger than memory.
  absl::Status status;
  while (const Result result{PQgetResult(raw), PQclear}) {
    if (!status.ok()) continue;
    Row row(result.get());
    status =
        PQresultStatus(result.get()) == PGRES_SINGLE_TUPLE ? on_row(row) : StatusOf(result.get());
  }
  return status;
}

absl::Status Connection::RunScript(const std::string& sql) {
  return StatusOf(Result(PQexec(connection_.get(), sql.c_str()), PQclear).get());
}

absl::StatusOr<std::vector<std::string>> Connection::AwaitNotices(absl::Duration timeout) {
  PGconn* raw = connection_.get();
  pollfd socket{PQsocket(raw), POLLIN};
  poll(&socket, 1, static_cast<int>(absl::ToInt64Milliseconds(timeout)));
  if (PQconsumeInput(raw) != 1) return StatusOf(nullptr);
  std::vector<std::string> payloads;
  while (const std::unique_ptr<PGnotify, void (*)(void*)> notice{PQnotifies(raw), PQfreemem})
    payloads.emplace_back(notice->extra);
  return payloads;
}

bool Connection::IsIdle() const { return PQtransactionStatus(connection_.get()) == PQTRANS_IDLE; }

std::string Connection::Describe() const {
  return absl::StrCat("database '", PQdb(connection_.get()), "' at ", PQhost(connection_.get()));
}

absl::Status Connection::StatusOf(const PGresult* result) const {
  const ExecStatusType outcome = PQresultStatus(result);
  if (outcome == PGRES_COMMAND_OK || outcome == PGRES_TUPLES_OK) return absl::OkStatus();
  const char* state = PQresultErrorField(result, PG_DIAG_SQLSTATE);
  // Without one it is libpq's own, about the connection.
  if (state == nullptr) return absl::UnavailableError(OneLine(PQerrorMessage(connection_.get())));
  const std::string message = OneLine(PQresultErrorField(result, PG_DIAG_MESSAGE_PRIMARY));
  const auto is = [state](const char* start) { return absl::StartsWith(state, start); };
  if (is("53100")) return absl::ResourceExhaustedError("the database's disk is full");
  if (is("23505")) return absl::AlreadyExistsError(message);
  if (is("42501")) return absl::FailedPreconditionError(message);
  // The connection, a rollback, a shutdown, an idle transaction, a standby, too many
  // connections, and a lock that is held.
  if (std::ranges::any_of(std::array{"08", "40", "57P", "25P03", "25006", "53300", "55P03"}, is))
    return absl::UnavailableError(message);
  return absl::InternalError(message);
}

}  // namespace voxhub::postgres
