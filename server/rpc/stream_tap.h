#pragma once

#include <functional>
#include <memory>

namespace voxhub {

namespace v1 {
class OpenStream;
class RobotMessage;
}  // namespace v1

// A tap gets all that one robot's call brings after its opening, as it arrives. It must not wait.
class StreamTap {
 public:
  virtual ~StreamTap() = default;
  virtual void Add(const v1::RobotMessage& message) = 0;
};

// It takes an opening that the server has accepted, and may return null.
using StreamTapFactory = std::function<std::unique_ptr<StreamTap>(const v1::OpenStream&)>;

}  // namespace voxhub
