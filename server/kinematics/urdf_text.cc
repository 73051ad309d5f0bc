#include "server/kinematics/urdf_text.h"

#include <tinyxml2.h>

#include <cmath>
#include <map>

#include "absl/strings/match.h"
#include "absl/strings/numbers.h"
#include "absl/strings/str_split.h"
#include "proto/status/errors.h"
#include "proto/status/macros.h"

namespace voxhub {
namespace {

using tinyxml2::XMLElement;

constexpr size_t kMaxBytes = 4 << 20;
constexpr int kMaxLinks = 512;

template <typename... Parts>
absl::Status InvalidAt(const XMLElement& element, const Parts&... parts) {
  return Invalid("line ", element.GetLineNum(), ": ", parts...);
}

// The parser has bounded the depth.
absl::Status CheckPlain(const XMLElement& element) {
  bool is_xacro = absl::StartsWith(element.Name(), "xacro:");
  for (const auto* attribute = element.FirstAttribute(); attribute != nullptr;
       attribute = attribute->Next()) {
    // Such a path is common in what xacro has left, and is only a name here.
    if (attribute->Name() == absl::string_view("filename")) continue;
    is_xacro = is_xacro || absl::StrContains(attribute->Value(), "${") ||
               absl::StrContains(attribute->Value(), "$(arg");
  }
  if (is_xacro)
    return InvalidAt(element,
                     "this is xacro; expand it first: xacro robot.urdf.xacro > robot.urdf");
  if (const char* angles = element.Attribute("rpy")) {
    for (const absl::string_view word : absl::StrSplit(angles, ' ')) {
      if (double angle = 0; absl::SimpleAtod(word, &angle) && std::abs(angle) > 10)
        return InvalidAt(element, "rpy has ", angle, "; it must be in radians, not degrees");
    }
  }
  for (const XMLElement* child = element.FirstChildElement(); child != nullptr;
       child = child->NextSiblingElement())
    RETURN_IF_ERROR(CheckPlain(*child));
  return absl::OkStatus();
}

std::string LinkOf(const XMLElement& joint, const char* role) {
  const XMLElement* end = joint.FirstChildElement(role);
  return end != nullptr && end->Attribute("link") != nullptr ? end->Attribute("link") : "";
}

absl::Status CheckTree(const XMLElement& robot) {
  std::map<std::string, int> counts;
  std::map<std::string, std::string> parents;
  for (const XMLElement* part = robot.FirstChildElement(); part != nullptr;
       part = part->NextSiblingElement()) {
    const std::string kind = part->Name();
    if (kind != "link" && kind != "joint") continue;
    if (++counts[kind] > kMaxLinks)
      return InvalidAt(*part, "there are over ", kMaxLinks, " ", kind, "s");
    const std::string child = LinkOf(*part, "child");
    if (kind == "link" || child.empty()) continue;
    if (!parents.emplace(child, LinkOf(*part, "parent")).second)
      return InvalidAt(*part, "link '", child, "' has a second parent; the links must be a tree");
    for (auto above = parents.find(child); above != parents.end();
         above = parents.find(above->second)) {
      if (above->second == child)
        return InvalidAt(*part, "link '", child, "' hangs from itself; the links must be a tree");
    }
  }
  return absl::OkStatus();
}

// Leaves out all that is not read, so that no fault of it matters.
void Print(const XMLElement& element, tinyxml2::XMLPrinter& printer) {
  static const auto& kRead =
      *new std::map<std::string, std::string>{{"robot", " link joint "},
                                              {"link", " inertial visual collision "},
                                              {"joint", " origin parent child axis limit mimic "},
                                              {"inertial", " origin mass inertia "},
                                              {"visual", " origin geometry "},
                                              {"collision", " origin geometry "},
                                              {"geometry", " box cylinder sphere mesh "}};
  printer.OpenElement(element.Name());
  for (const auto* attribute = element.FirstAttribute(); attribute != nullptr;
       attribute = attribute->Next())
    printer.PushAttribute(attribute->Name(), attribute->Value());
  const auto read = kRead.find(element.Name());
  for (const XMLElement* child = element.FirstChildElement(); child != nullptr;
       child = child->NextSiblingElement()) {
    if (read != kRead.end() &&
        absl::StrContains(read->second, absl::StrCat(" ", child->Name(), " ")))
      Print(*child, printer);
  }
  printer.CloseElement();
}

}  // namespace

absl::StatusOr<std::string> ScreenUrdf(const std::string& text) {
  if (text.size() > kMaxBytes) return Invalid("it has ", text.size(), " bytes; the limit is 4 MB");
  if (!absl::StrContains(text, "<"))
    return Invalid("it holds no XML; give the text of a URDF, not its path");
  tinyxml2::XMLDocument document;
  if (document.Parse(text.data(), text.size()) != tinyxml2::XML_SUCCESS)
    return Invalid("line ", document.ErrorLineNum(), ": this is not valid XML (",
                   document.ErrorName(), ")");
  const XMLElement* robot = document.FirstChildElement("robot");
  if (robot == nullptr) return Invalid("it has no <robot>, and so is no URDF");
  RETURN_IF_ERROR(CheckPlain(*robot));
  RETURN_IF_ERROR(CheckTree(*robot));
  tinyxml2::XMLPrinter printer;
  Print(*robot, printer);
  return printer.CStr();
}

}  // namespace voxhub
