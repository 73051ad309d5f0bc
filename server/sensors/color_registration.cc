#include "server/sensors/color_registration.h"

#include <Eigen/Core>
#include <algorithm>
#include <array>
#include <bitset>
#include <cmath>
#include <numeric>

#include "server/sensors/enlargement.h"

namespace voxhub {
namespace {

// The search covers 20 pixels of a 640x480 image each way, and scales within 12%.
constexpr int kSearchWidthPx = 320;
constexpr int kReach = 10;
constexpr int kShifts = 2 * kReach + 1;
constexpr int kScaleReach = 6;
constexpr double kScaleStep = 0.02;
constexpr int kVotes = (2 * kScaleReach + 1) * kShifts * kShifts;
constexpr int kNoCorrection = kVotes / 2;

// The first frames all vote, since the map's colour is made from them; later ones seldom.
constexpr int kEagerFrames = 6;
constexpr int kFramesPerVote = 20;
constexpr float kMemory = 0.95f;
constexpr size_t kMaxStepsPerVote = 600;
// A correction needs this many steps, and a peak this far above the mean. A few hundred may all
// lie on one door frame, and find a stripe of the wall beside it.
constexpr float kMinVoters = 550;
constexpr float kMinContrast = 1.3f;
// As shares of the peak's height: the lead over "registered already" at which a correction is taken
// up, the one below which it is dropped, and the lead over a correction at which it is replaced.
constexpr float kAdoptingLead = 0.35f;
constexpr float kDroppingLead = 0.15f;
constexpr float kReplacingLead = 0.15f;

// Where a near surface ends in front of a far one.
struct DepthStep {
  Eigen::Array2d pixel;  // The first one after the step.
  int axis = 0;          // Across which it steps.
};

void FindSteps(const Image<float>& depth, int axis, int step_px, std::vector<DepthStep>& steps) {
  constexpr float kMinRatio = 1.08f;
  // The near surface must be this much flatter than the step, or it is only a wall at a slant.
  constexpr float kMinAbruptness = 3;
  // A projector's shadow, or a rim of no readings, may lie between the two surfaces.
  const int max_gap_px = 8 * step_px;
  const int length = axis == 0 ? depth.width : depth.height;
  for (int line = step_px; line < (axis == 0 ? depth.height : depth.width); line += 3 * step_px) {
    const auto depth_at = [&](int i) { return axis == 0 ? depth.at(i, line) : depth.at(line, i); };
    float last_z = 0;
    for (int i = 0, last_i = -length - max_gap_px; i < length; ++i) {
      const float z = depth_at(i);
      if (z == 0) continue;
      const float near = std::min(z, last_z);
      if (i - last_i <= max_gap_px && std::max(z, last_z) > kMinRatio * near) {
        const int reach = i - last_i + step_px;
        const float inward =
            depth_at(std::clamp(z < last_z ? i + reach : last_i - reach, 0, length - 1));
        const double at = z < last_z ? i : last_i + 1;
        if (kMinAbruptness * std::abs(inward - near) < std::abs(z - last_z)) {
          steps.push_back({axis == 0 ? Eigen::Array2d(at, line) : Eigen::Array2d(line, at), axis});
        }
      }
      last_z = z;
      last_i = i;
    }
  }
}

// How clearly the colour changes along an axis just before every `step_px`th pixel, from 0 to 1. It
// levels off, so that a few harsh edges do not outvote many gentle ones.
Image<float> EdgeStrength(const Image<Rgb>& color, int axis, int step_px) {
  constexpr float kHalfStrengthLevels = 60;
  Image<float> strength(color.width / step_px, color.height / step_px);
  const int next = axis == 0 ? 1 : color.width;
  for (int y = 1; y < strength.height - 1; ++y) {
    for (int x = 1; x < strength.width - 1; ++x) {
      const Rgb a = (&color.at(x * step_px, y * step_px))[-step_px * next];
      const Rgb b = (&color.at(x * step_px, y * step_px))[(step_px - 1) * next];
      const auto change =
          static_cast<float>(std::abs(a.r - b.r) + std::abs(a.g - b.g) + std::abs(a.b - b.b));
      strength.at(x, y) = change / (change + kHalfStrengthLevels);
    }
  }
  return strength;
}

// How far from `at` the top of the parabola through three votes is.
double PeakOffset(const std::vector<float>& votes, int at, int stride) {
  const double curvature = 2 * votes[at] - votes[at - stride] - votes[at + stride];
  return curvature > 0 ? (votes[at + stride] - votes[at - stride]) / (2 * curvature) : 0;
}

// Steps from all over the image are not of one thing, and count several times. Or else the first
// frames would paint the model with colour that is off.
float WeightOf(const std::vector<DepthStep>& steps, const gpu::Camera& camera) {
  constexpr int kSide = 4;
  constexpr size_t kMinParts = 7;
  std::bitset<size_t{kSide} * kSide> parts;
  for (const DepthStep& step : steps) {
    const Eigen::Array2i part = (kSide * step.pixel / Eigen::Array2d(camera.width, camera.height))
                                    .cast<int>()
                                    .min(kSide - 1);
    parts.set(part.y() * kSide + part.x());
  }
  return parts.count() >= kMinParts ? 3 : 1;
}

}  // namespace

ColorRegistration::ColorRegistration(const gpu::Camera& camera)
    : camera_(camera),
      step_px_(std::max((camera.width + kSearchWidthPx / 2) / kSearchWidthPx, 1)),
      votes_(kVotes),
      chosen_(kNoCorrection) {}

gpu::Transform ColorRegistration::Register(const Image<float>& depth_m, const Image<Rgb>& color) {
  if (!color.empty() && (++frames_ <= kEagerFrames || frames_ % kFramesPerVote == 0)) {
    Vote(Enlarged(depth_m, camera_), Enlarged(color, camera_));
    Decide();
  }
  return color_from_depth_;
}

ColorRegistration::State ColorRegistration::Save() const {
  const gpu::Transform& chosen = color_from_depth_;
  return {frames_, chosen_, voters_ + lost_voters_, chosen.x.x, chosen.x.z, chosen.y.z};
}

void ColorRegistration::Restore(const State& state) {
  frames_ = std::clamp(state.frames, 0, kFramesPerVote);
  chosen_ = std::clamp(state.chosen, 0, kVotes - 1);
  lost_voters_ = state.voters;
  color_from_depth_.x = {state.scale, 0, state.shift_x_px};
  color_from_depth_.y = {0, state.scale, state.shift_y_px};
}

void ColorRegistration::Vote(const Image<float>& depth_m, const Image<Rgb>& color) {
  std::vector<DepthStep> steps;
  for (const int axis : {0, 1}) FindSteps(depth_m, axis, step_px_, steps);
  const std::array strengths = {EdgeStrength(color, 0, step_px_), EdgeStrength(color, 1, step_px_)};
  for (float& vote : votes_) vote *= kMemory;
  voters_ *= kMemory;
  lost_voters_ *= kMemory;

  const float weight = WeightOf(steps, camera_);
  const Eigen::Array2d centre(camera_.cx, camera_.cy);
  const Eigen::Array2d limit(strengths[0].width - kReach - 1, strengths[0].height - kReach - 1);
  for (size_t i = 0; i < steps.size(); i += steps.size() / kMaxStepsPerVote + 1) {
    const Eigen::Array2d ray = steps[i].pixel - centre;
    const auto pixel_at = [&](int scale) -> Eigen::Array2d {
      return ((centre + ray * (1 + scale * kScaleStep)) / step_px_).rint();
    };
    // Only a step that stays in the image votes, or the smallest scale would collect the most.
    const auto fits = [&](int scale) {
      return (pixel_at(scale) > kReach && pixel_at(scale) < limit).all();
    };
    if (!fits(kScaleReach) || !fits(-kScaleReach)) continue;
    voters_ += weight;
    float* vote = votes_.data();
    for (int scale = -kScaleReach; scale <= kScaleReach; ++scale) {
      const Eigen::Array2i corner = pixel_at(scale).cast<int>() - kReach;
      for (int y = 0; y < kShifts; ++y, vote += kShifts) {
        using Row = Eigen::Array<float, kShifts, 1>;
        Row::Map(vote) += Row::Map(&strengths[steps[i].axis].at(corner.x(), corner.y() + y));
      }
    }
  }
}

void ColorRegistration::Decide() {
  const auto best = static_cast<int>(std::ranges::max_element(votes_) - votes_.begin());
  const float mean = std::reduce(votes_.begin(), votes_.end()) / kVotes;
  const Eigen::Array3i stride(1, kShifts, kShifts * kShifts);
  const Eigen::Array3i reach(kReach, kReach, kScaleReach);
  const Eigen::Array3i place =
      Eigen::Array3i(best % kShifts, best / kShifts % kShifts, best / stride[2]) - reach;
  // Depth cameras fatten outlines by a pixel or two, so a peak within one step of nothing is
  // nothing.
  float registered = 0;
  for (int i = 0; i < 27; ++i) {
    registered = std::max(
        registered,
        votes_[kNoCorrection + ((Eigen::Array3i(i % 3, i / 3 % 3, i / 9) - 1) * stride).sum()]);
  }
  const auto lead_over = [&](float votes) {
    return (votes_[best] - votes) / (votes_[best] - mean);
  };
  if (voters_ < std::max(kMinVoters, lost_voters_) || votes_[best] < kMinContrast * mean) return;
  if (lead_over(registered) < (chosen_ == kNoCorrection ? kAdoptingLead : kDroppingLead)) {
    chosen_ = kNoCorrection;
    color_from_depth_ = {};
    return;
  }
  // A peak on the rim of the search is no peak.
  if ((place.abs() == reach).any() || lead_over(votes_[chosen_]) < kReplacingLead) return;
  chosen_ = best;
  const auto refined = [&](int i) {
    return static_cast<float>(place[i] + PeakOffset(votes_, best, stride[i]));
  };
  const float scale = 1 + refined(2) * static_cast<float>(kScaleStep);
  color_from_depth_.x = {scale, 0, camera_.cx * (1 - scale) + refined(0) * step_px_};
  color_from_depth_.y = {0, scale, camera_.cy * (1 - scale) + refined(1) * step_px_};
}

CameraCalibration WithRegistration(CameraCalibration calibration,
                                   const gpu::Transform& color_from_depth,
                                   const gpu::Camera& camera) {
  const double scale = color_from_depth.x.x;
  const gpu::Float3 centre = color_from_depth.Linear({camera.cx, camera.cy, 1});
  if (scale == 1 && centre.x == camera.cx && centre.y == camera.cy) return calibration;
  const gpu::Float3 shift = camera.Ray(centre.x, centre.y);
  calibration.values.segment<CameraCalibration::kOpticsCount>(CameraCalibration::kRegistration)
      << 1 / scale - 1,
      0, -shift.x / scale, -shift.y / scale, 0, 0;
  return calibration;
}

}  // namespace voxhub
