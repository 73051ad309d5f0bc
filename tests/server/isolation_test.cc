// What keeps one map, one reader or one bad stamp from costing the others.
#include <fstream>
#include <future>

#include "absl/synchronization/notification.h"
#include "server/exports/formats.h"
#include "server/exports/unread_exports.h"
#include "server/frontend/wheel/odometry_buffer.h"
#include "server/map/budget.h"
#include "server/sensors/stamp_filter.h"
#include "server/threads/named_locks.h"
#include "tests/scratch_folder.h"
#include "tests/status_matchers.h"

namespace voxhub {
namespace {

TEST(NamedLocks, ThoseWhoWaitForOneLeaveThePoolToOthers) {
  NamedLocks locks;
  absl::Notification other_is_done;
  int inside = 0;
  int most_inside = 0;
  {
    ThreadPool pool({.thread_count = 1});
    for (int i = 0; i < 5; ++i) {
      pool.Post([&] {
        const NamedLocks::Lock lock(locks, "slow");
        most_inside = std::max(most_inside, ++inside);
        EXPECT_TRUE(other_is_done.WaitForNotificationWithTimeout(absl::Minutes(1)));
        --inside;
      });
    }
    pool.Post([&] {
      const NamedLocks::Lock lock(locks, "other");
      other_is_done.Notify();
    });
  }
  EXPECT_EQ(most_inside, 1);
}

TEST(UnreadExports, DropsTheOldestThatHaveStalledBeyondItsBudget) {
  const std::string bytes(2'000'000, 'x');
  UnreadExports stalled(5'000'000, absl::ZeroDuration());
  UnreadExports read(5'000'000, absl::Hours(1));
  for (UnreadExports* exports : {&stalled, &read}) {
    std::vector<UnreadExports::Handle> handles(3);
    for (UnreadExports::Handle& handle : handles) handle = exports->Add(FileOf("ply", bytes));
    EXPECT_EQ(exports->Get(handles[0]).ok(), exports == &read);
    EXPECT_EQ(Must(Must(exports->Get(handles[1]))->front().bytes.Read(1'999'998, 9)), "xx");
  }
}

TEST(Budget, IsTheLeastLimitOfTheCgroupAndThoseAboveIt) {
  const ScratchFolder root;
  const auto write = [&root](const char* name, const char* text) {
    std::filesystem::create_directories((root.path() / name).parent_path());
    std::ofstream(root.path() / name) << text;
  };
  write("proc/self/cgroup", "0::/system.slice/voxhub.service\n");
  write("sys/fs/cgroup/system.slice/voxhub.service/memory.max", "max\n");
  write("sys/fs/cgroup/other.slice/memory.max", "1\n");
  EXPECT_EQ(CgroupLimitBytes(root.path()), SIZE_MAX);
  write("sys/fs/cgroup/system.slice/memory.max", "9000\n");
  EXPECT_EQ(CgroupLimitBytes(root.path()), 9000u);
  write("proc/self/cgroup", "5:cpu:/other.slice\n4:memory:/robots\n");
  write("sys/fs/cgroup/memory/robots/memory.limit_in_bytes", "7000\n");
  EXPECT_EQ(CgroupLimitBytes(root.path()), 7000u);
}

// Returns a letter for each stamp: it is accepted, refused, or the first of a new clock.
std::string Verdicts(std::initializer_list<double> stamps_s) {
  StampFilter filter;
  std::string verdicts;
  for (const double stamp_s : stamps_s) {
    const auto step = filter.Check(std::llround(1e9 * stamp_s));
    if (step.ok()) filter.Accept(std::llround(1e9 * stamp_s));
    verdicts += !step.ok() ? 'r' : step->has_value() ? 'n' : 'a';
  }
  return verdicts;
}

TEST(StampFilter, RefusesAStrayStampAndFollowsAClockThatGoesOn) {
  EXPECT_EQ(Verdicts({50, 50.1, 3650, 50.3, 50.4}), "aaraa");
  EXPECT_EQ(Verdicts({50, 50.1, 0, 0, 0, 0, 50.6}), "aarrrra");
  EXPECT_EQ(Verdicts({50, 50.1, 3650, 3650.1, 3650.2}), "aaraa");
  EXPECT_EQ(Verdicts({50, 50.1, 20, 20.1, 20.2, 20.3}), "aarrna");
  EXPECT_EQ(Verdicts({3650, 50.1, 50.2, 50.3, 50.4}), "arrna");
  EXPECT_EQ(Verdicts({0, 60, 120, 180}), "aaaa");
}

TEST(OdometryBuffer, ForgetsASampleFromTheFuture) {
  constexpr int64_t kStepNs = 20'000'000;
  OdometryBuffer buffer;
  for (int i = 0; i < 10; ++i) buffer.Add({.stamp_ns = (i == 4 ? 100'000 : i) * kStepNs});
  EXPECT_EQ(buffer.Between(8 * kStepNs, 10 * kStepNs).fault, OdometryMotion::Fault::kNone);
}

}  // namespace
}  // namespace voxhub
