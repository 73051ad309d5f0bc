#include "tools/load/shaped_link.h"

#include <netdb.h>
#include <netinet/tcp.h>
#include <sys/socket.h>
#include <unistd.h>

#include <algorithm>
#include <cerrno>
#include <cmath>
#include <cstring>
#include <deque>
#include <list>
#include <random>
#include <utility>

#include "absl/strings/strip.h"
#include "absl/synchronization/mutex.h"
#include "absl/time/clock.h"
#include "proto/status/macros.h"
#include "proto/steady_clock.h"
#include "server/rpc/listen_address.h"

namespace voxhub {
namespace {

// This is one direction of a link. It sends what all its connections give it, in their order.
class Bottleneck {
 public:
  explicit Bottleneck(LinkShape shape) : shape_(std::move(shape)) {}

  struct Times {
    absl::Time sent;
    absl::Time due;  // At the other end.
  };
  Times Send(size_t bytes) {
    constexpr double kPacketBytes = 1448;
    const absl::MutexLock lock(&mutex_);
    const auto packets = static_cast<int>(std::ceil(static_cast<double>(bytes) / kPacketBytes));
    const int lost = std::binomial_distribution(packets, shape_.loss)(random_);
    free_at_ = std::max(free_at_, SteadyNow());
    absl::Duration into_period;
    const int64_t period = absl::IDivDuration(free_at_ - start_, shape_.period, &into_period);
    if (into_period > shape_.period - shape_.stall) free_at_ += shape_.period - into_period;
    if (const std::vector<double>& rates = shape_.bits_per_s; !rates.empty()) {
      free_at_ += absl::Seconds(8 * (static_cast<double>(bytes) + lost * kPacketBytes) /
                                rates[period % rates.size()]);
    }
    // The sender learns of a loss a round trip later.
    return {free_at_, free_at_ + (lost > 0 ? 3 : 1) * shape_.delay +
                          std::uniform_real_distribution()(random_) * shape_.jitter};
  }

 private:
  const LinkShape shape_;
  const absl::Time start_ = SteadyNow();
  absl::Mutex mutex_;
  absl::Time free_at_ ABSL_GUARDED_BY(mutex_) = start_;
  std::mt19937 random_ ABSL_GUARDED_BY(mutex_);
};

// One direction of one connection. One thread reads while the link's queue has room, so that the
// sender's own buffers fill as they would, and another writes each piece when it is due.
class Pipe {
 public:
  Pipe(int from, int to, Bottleneck& link)
      : reader_([this, from, &link] { Read(from, link); }), writer_([this, to] { Write(to); }) {}

 private:
  struct Piece {
    absl::Time due;
    std::string bytes;  // None at the end.
  };

  void Read(int from, Bottleneck& link) {
    constexpr size_t kPieceBytes = 16 << 10;
    constexpr size_t kMaxPieces = 4096;
    constexpr absl::Duration kMaxQueue = absl::Milliseconds(200);
    for (ssize_t size = 1; size > 0;) {
      std::string bytes(kPieceBytes, 0);
      size = std::max<ssize_t>(recv(from, bytes.data(), bytes.size(), 0), 0);
      bytes.resize(size);
      const auto [sent, due] = link.Send(size);
      const auto has_room = [this] { return pieces_.size() < kMaxPieces; };
      mutex_.LockWhen(absl::Condition(&has_room));
      pieces_.push_back({due, std::move(bytes)});
      mutex_.Unlock();
      absl::SleepFor(sent - kMaxQueue - SteadyNow());
    }
  }

  Piece Take() {
    const auto has_one = [this] { return !pieces_.empty(); };
    const absl::MutexLock lock(&mutex_, absl::Condition(&has_one));
    Piece piece = std::move(pieces_.front());
    pieces_.pop_front();
    return piece;
  }

  void Write(int to) {
    for (Piece piece = Take(); !piece.bytes.empty(); piece = Take()) {
      absl::SleepFor(piece.due - SteadyNow());
      send(to, piece.bytes.data(), piece.bytes.size(), MSG_NOSIGNAL);
    }
    shutdown(to, SHUT_RDWR);
  }

  absl::Mutex mutex_;
  std::deque<Piece> pieces_ ABSL_GUARDED_BY(mutex_);
  std::jthread reader_;
  std::jthread writer_;
};

// Returns -1 if it cannot.
int Dial(const std::string& host, const std::string& port) {
  const addrinfo hints{.ai_socktype = SOCK_STREAM};
  addrinfo* found = nullptr;
  if (getaddrinfo(host.c_str(), port.c_str(), &hints, &found) != 0) return -1;
  int connected = -1;
  for (const addrinfo* way = found; way != nullptr && connected < 0; way = way->ai_next) {
    connected = socket(way->ai_family, way->ai_socktype, 0);
    if (connect(connected, way->ai_addr, way->ai_addrlen) != 0) close(std::exchange(connected, -1));
  }
  freeaddrinfo(found);
  return connected;
}

}  // namespace

absl::StatusOr<std::unique_ptr<ShapedLink>> ShapedLink::To(const std::string& server,
                                                           const LinkShape& shape) {
  ASSIGN_OR_RETURN(const HostAndPort target, ParseListenAddress(server));
  std::unique_ptr<ShapedLink> link(new ShapedLink);
  link->listener_ = socket(AF_INET, SOCK_STREAM, 0);
  // Loopback's own would hide megabytes of queue from the sender.
  const int buffer_bytes = 64 << 10;
  if (!shape.bits_per_s.empty())
    setsockopt(link->listener_, SOL_SOCKET, SO_RCVBUF, &buffer_bytes, sizeof(buffer_bytes));
  sockaddr_in own{.sin_family = AF_INET, .sin_addr = {htonl(INADDR_LOOPBACK)}};
  socklen_t size = sizeof(own);
  auto* generic = reinterpret_cast<sockaddr*>(&own);
  if (bind(link->listener_, generic, size) != 0 || listen(link->listener_, SOMAXCONN) != 0 ||
      getsockname(link->listener_, generic, &size) != 0)
    return absl::UnavailableError(
        absl::StrCat("cannot open a port on loopback: ", std::strerror(errno)));
  link->address_ = absl::StrCat("127.0.0.1:", ntohs(own.sin_port));
  const std::string host(absl::StripSuffix(absl::StripPrefix(target.host, "["), "]"));
  link->acceptor_ =
      std::thread(&ShapedLink::Accept, link.get(), host, absl::StrCat(target.port), shape);
  return link;
}

ShapedLink::~ShapedLink() {
  shutdown(listener_, SHUT_RDWR);
  if (acceptor_.joinable()) acceptor_.join();
  close(listener_);
}

void ShapedLink::Accept(const std::string& host, const std::string& port, const LinkShape& shape) {
  Bottleneck up(shape);
  Bottleneck down(shape);
  std::list<Pipe> pipes;
  for (int near = 0; (near = accept(listener_, nullptr, nullptr)) >= 0;) {
    const int far = Dial(host, port);
    for (const int end : {near, far}) {
      const int yes = 1;
      setsockopt(end, IPPROTO_TCP, TCP_NODELAY, &yes, sizeof(yes));
      const absl::MutexLock lock(&mutex_);
      ends_.push_back(end);
    }
    pipes.emplace_back(near, far, up);
    pipes.emplace_back(far, near, down);
  }
  Cut();
  pipes.clear();
  const absl::MutexLock lock(&mutex_);
  std::ranges::for_each(ends_, close);
}

void ShapedLink::Cut() {
  const absl::MutexLock lock(&mutex_);
  for (const int end : ends_) shutdown(end, SHUT_RDWR);
}

}  // namespace voxhub
