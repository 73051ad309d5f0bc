#include <sys/resource.h>
#include <tbb/task_arena.h>
#include <unistd.h>

#include <ctime>

#include "absl/synchronization/notification.h"
#include "server/rpc/messages/request_reader.h"
#include "server/rpc/robots/frame_queue.h"
#include "server/rpc/robots/load_shedder.h"
#include "server/threads/thread_pool.h"
#include "tests/status_matchers.h"

namespace voxhub {
namespace {

using ::testing::_;
using ::testing::ElementsAre;
using ::testing::FieldsAre;

// By the process's own clock, so that a busy machine changes nothing.
void Compute(int milliseconds) {
  const std::clock_t end = std::clock() + milliseconds * CLOCKS_PER_SEC / 1000;
  while (std::clock() < end) {
  }
}

TEST(ThreadPool, SharesTheProcessorEvenlyBetweenCheapAndCostlyJobs) {
  std::array<int, 2> counts{};
  absl::Notification posted;
  {
    ThreadPool pool({});
    pool.Post([&posted] { posted.WaitForNotification(); });
    for (const int caller : {0, 1}) {
      const auto account = std::make_shared<ThreadPool::FairShare>();
      for (int i = 0; i < 80; ++i) {
        pool.Post(
            [&counts, caller] {
              if (counts[0] == 80) return;
              Compute(caller == 0 ? 1 : 4);
              ++counts[caller];
            },
            account);
      }
    }
    posted.Notify();
  }
  EXPECT_NEAR(counts[1], 20, 10);
}

TEST(ThreadPool, ThatYieldsIsNicerAndKeepsToOneCore) {
  int niceness = 0;
  int cores = 0;
  ThreadPool({.niceness = 5, .yields = [] { return true; }}).Post([&] {
    niceness = getpriority(PRIO_PROCESS, gettid());
    cores = tbb::this_task_arena::max_concurrency();
  });
  EXPECT_EQ(niceness, std::min(getpriority(PRIO_PROCESS, gettid()) + 5, 19));
  EXPECT_EQ(cores, 1);
}

absl::Time AtMs(uint64_t ms) { return absl::FromUnixMillis(static_cast<int64_t>(ms)); }

// Frame n comes at 10 n ms.
void Push(FrameQueue& queue, uint64_t first, uint64_t last, bool backlog = false) {
  for (uint64_t number = first; number <= last; ++number) {
    FrameQueue::Entry entry{.arrival = AtMs(10 * number)};
    entry.frame.set_number(number);
    entry.frame.set_backlog(backlog);
    queue.Push(std::move(entry));
  }
}

TEST(FrameQueue, OfALiveRobotRidesOutAShortWaitAndGivesTheNewestAfterALongOne) {
  FrameQueue queue(/*live=*/true);
  Push(queue, 1, 5);
  EXPECT_TRUE(queue.HasRoom());
  EXPECT_THAT(queue.TakeSkipped(), ElementsAre(FieldsAre(1, _)));
  EXPECT_EQ(queue.Pop(AtMs(60)).frame.number(), 2u);
  EXPECT_EQ(queue.Pop(AtMs(200)).frame.number(), 5u);
  EXPECT_THAT(queue.TakeSkipped(), ElementsAre(FieldsAre(3, _), FieldsAre(4, _)));
}

TEST(FrameQueue, HoldsUpAReplayAndABacklogAndSkipsNothing) {
  for (const bool live : {false, true}) {
    FrameQueue queue(live);
    Push(queue, 1, 3, /*backlog=*/live);
    Push(queue, 4, 4, /*backlog=*/false);
    EXPECT_FALSE(queue.HasRoom());
    EXPECT_EQ(queue.Pop(AtMs(5000)).frame.number(), 1u);
    EXPECT_TRUE(queue.TakeSkipped().empty());
  }
}

TEST(LoadShedder, IsDueForAWhileOnceAFrameHasWaited) {
  LoadShedder load_shedder;
  EXPECT_FALSE(load_shedder.IsDue(AtMs(100), AtMs(105)));
  EXPECT_TRUE(load_shedder.IsDue(AtMs(100), AtMs(130)));
  EXPECT_TRUE(load_shedder.IsDue(AtMs(600), AtMs(600)));
  EXPECT_FALSE(load_shedder.IsDue(AtMs(1200), AtMs(1200)));
}

absl::Status Read(const std::string& bytes, v1::RobotMessage& message) {
  const std::array<grpc::Slice, 2> halves = {bytes.substr(0, bytes.size() / 2),
                                             bytes.substr(bytes.size() / 2)};
  return ReadRequest(grpc::ByteBuffer(halves.data(), halves.size()), message);
}

TEST(ReadRequest, CountsTheFieldsBeforeItMakesAny) {
  v1::RobotMessage batch;
  for (int i = 0; i < 120'000; ++i) batch.mutable_samples()->add_imu()->set_stamp_ns(1);
  v1::RobotMessage read;
  ASSERT_OK(Read(batch.SerializeAsString(), read));
  EXPECT_EQ(read.samples().imu_size(), 120'000);

  read.Clear();
  EXPECT_THAT(Read(batch.SerializeAsString() + batch.SerializeAsString(), read),
              FailsWith("more than 250000 fields"));
  EXPECT_FALSE(read.has_samples());
  EXPECT_THAT(Read(batch.SerializeAsString().substr(0, 99), read), FailsWith("is no voxhub.v1"));
}

}  // namespace
}  // namespace voxhub
