#include "tools/simulator/scanners.h"

#include <tbb/parallel_for.h>

#include <array>

#include "tools/recording/files.h"
#include "tools/recording/scan_files.h"
#include "tools/simulator/motion_sensors.h"
#include "tools/simulator/random.h"

namespace voxhub::sim {
namespace {

// This sorts the solids around a scanner by the directions in which its beams may meet them.
class Sectors {
 public:
  Sectors(const Scene& scene, const Eigen::Vector3d& eye, double max_range_m, bool is_planar) {
    // The scanner moves by less than this during a sweep.
    constexpr double kMarginM = 0.4;
    for (const Solid& solid : scene.solids) {
      const Eigen::AlignedBox3d box(solid.bounds.min().array() - kMarginM - eye.array(),
                                    solid.bounds.max().array() + kMarginM - eye.array());
      if (box.exteriorDistance(Eigen::Vector3d::Zero()) > max_range_m ||
          (is_planar && (box.min().z() > 0 || box.max().z() < 0)))
        continue;
      int least = 0;
      int most = 0;
      for (int corner = 0; corner < 4; ++corner) {
        const int aside =
            SectorOf(box.corner(static_cast<Eigen::AlignedBox3d::CornerType>(corner))) -
            SectorOf(box.center());
        least = std::min(least, (aside + kCount * 3 / 2) % kCount - kCount / 2);
        most = std::max(most, (aside + kCount * 3 / 2) % kCount - kCount / 2);
      }
      if (box.contains(Eigen::Vector3d(0, 0, box.center().z())) || most - least > kCount / 3)
        most = least + kCount - 1;
      for (int i = least; i <= most; ++i)
        solids_[(SectorOf(box.center()) + i + kCount) % kCount].push_back(&solid);
    }
  }

  double RangeM(const Eigen::Vector3d& origin, const Eigen::Vector3d& direction) const {
    double range_m = INFINITY;
    for (const Solid* solid : solids_[SectorOf(direction)]) {
      if (const std::optional<RayHit> hit = solid->Intersect(origin, direction))
        range_m = std::min(range_m, hit->t);
    }
    return range_m;
  }

 private:
  static constexpr int kCount = 48;

  static int SectorOf(const Eigen::Vector3d& direction) {
    return static_cast<int>((std::atan2(direction.y(), direction.x()) / M_PI + 1) * kCount / 2) %
           kCount;
  }

  std::array<std::vector<const Solid*>, kCount> solids_;
};

Eigen::Vector3d DirectionOf(double azimuth, double elevation) {
  return {std::cos(azimuth) * std::cos(elevation), std::sin(azimuth) * std::cos(elevation),
          std::sin(elevation)};
}

}  // namespace

SimulatedScanner::SimulatedScanner(const std::string& name, const Scenario& scenario, uint64_t seed)
    : name_(name),
      scenario_(scenario),
      seed_(seed),
      scanner_{.base_T_scanner = Eigen::Isometry3d(Eigen::Translation3d(0, 0, 0.8)),
               .max_range_m = 60} {
  if (name != "laser") return;
  scanner_ = {.kind = client::Scanner::Kind::kLaser,
              .base_T_scanner = Eigen::Isometry3d(Eigen::Translation3d(0.15, 0, 0.25)),
              .max_range_m = 12,
              .min_angle_rad = -0.75 * M_PI,
              .max_angle_rad = 0.75 * M_PI,
              .sweep_s = 0.75 / kRateHz};
}

// The scanner is out of step with the camera.
double SimulatedScanner::TimeOf(int scan) { return scan / kRateHz + 0.011; }

Eigen::Isometry3d SimulatedScanner::WorldFromScanner(double time_s) const {
  return scenario_.world_T_camera(time_s) * scenario_.base_T_camera.value().inverse() *
         scanner_.base_T_scanner;
}

std::vector<SimulatedScanner::Beam> SimulatedScanner::BeamsOf(int scan) const {
  std::vector<Beam> beams;
  const int columns = name_ == "laser" ? 541 : name_ == "lidar64" ? 2000 : 500;
  const int rings = name_ == "laser" ? 1 : name_ == "lidar64" ? 64 : 24;
  for (int column = 0; column < columns; ++column) {
    const double share = column / (columns - 1.0);
    for (int ring = 0; ring < rings; ++ring) {
      if (name_ == "laser") {
        beams.push_back(
            {DirectionOf(std::lerp(scanner_.min_angle_rad, scanner_.max_angle_rad, share), 0),
             (share - 0.5) * scanner_.sweep_s});
      } else if (name_ == "ringless") {
        beams.push_back({DirectionOf(2 * M_PI * Uniform(seed_, scan, column, ring, 0),
                                     Uniform(seed_, scan, column, ring, 1) - 0.4),
                         share / kRateHz});
      } else {
        // The rings are closest together at the horizon.
        const double rise = 2.0 * ring / (rings - 1) - 1.1;
        beams.push_back(
            {DirectionOf(-2 * M_PI * column / columns, 0.2 * rise + 0.2 * rise * rise * rise),
             share / kRateHz});
      }
    }
  }
  return beams;
}

std::vector<float> SimulatedScanner::RangesOf(int scan, const std::vector<Beam>& beams) const {
  constexpr double kSigmaM = 0.015;
  const Scene scene = scenario_.SceneAt(TimeOf(scan));
  const Sectors sectors(scene, WorldFromScanner(TimeOf(scan)).translation(), scanner_.max_range_m,
                        name_ == "laser");
  std::vector<float> ranges_m(beams.size());
  Eigen::Isometry3d pose;
  for (size_t i = 0; i < beams.size(); ++i) {
    if (i == 0 || beams[i].time_s != beams[i - 1].time_s)
      pose = WorldFromScanner(TimeOf(scan) + beams[i].time_s);
    const double range_m = sectors.RangeM(pose.translation(), pose.linear() * beams[i].direction) +
                           kSigmaM * Normal(seed_, scan, i);
    if (range_m < scanner_.max_range_m) ranges_m[i] = static_cast<float>(range_m);
  }
  return ranges_m;
}

absl::Status SimulatedScanner::Write(int scan_count, const std::filesystem::path& folder,
                                     const std::string& list) const {
  std::vector<absl::StatusOr<std::string>> lines(scan_count);
  tbb::parallel_for(0, scan_count, [&](int scan) {
    const std::vector<Beam> beams = BeamsOf(scan);
    const std::vector<float> ranges_m = RangesOf(scan, beams);
    if (name_ == "laser") {
      lines[scan] = FormatLaserScan(StampOf(TimeOf(scan)), ranges_m);
      return;
    }
    PointCloud cloud;
    for (size_t i = 0; i < beams.size(); ++i) {
      for (const double axis : beams[i].direction)
        cloud.points_m.push_back(ranges_m[i] * static_cast<float>(axis));
      cloud.times_s.push_back(static_cast<float>(beams[i].time_s));
    }
    lines[scan] = WriteLidarScan(folder, list, StampOf(TimeOf(scan)), cloud);
  });
  std::string text;
  for (const absl::StatusOr<std::string>& line : lines) {
    RETURN_IF_ERROR(line.status());
    text += *line;
  }
  return WriteFile(folder / (list + ".txt"), text);
}

}  // namespace voxhub::sim
