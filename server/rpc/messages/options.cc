#include "server/rpc/messages/options.h"

#include "absl/strings/str_cat.h"
#include "proto/status/macros.h"

namespace voxhub {

absl::StatusOr<CallOptions> OptionsOfCall(
    const Options& server, const google::protobuf::Map<std::string, std::string>& given) {
  CallOptions call;
  ASSIGN_OR_RETURN(call.options, server.With({given.begin(), given.end()}));

  // One file may serve a server and its robots, so a value that either would have is no mistake.
  Options own = server;
  Options defaults;
  const std::vector<OptionField> asked = FieldsOf(call.options);
  const std::vector<OptionField> own_fields = FieldsOf(own);
  const std::vector<OptionField> default_fields = FieldsOf(defaults);
  for (size_t i = 0; i < asked.size(); ++i) {
    const std::string text = asked[i].Text();
    if (!std::string_view(asked[i].key).starts_with("service.") || text == own_fields[i].Text() ||
        text == default_fields[i].Text())
      continue;
    call.warnings.push_back(
        absl::StrCat("option ", asked[i].key, " is ignored; give it to `voxhub serve`"));
  }
  call.options.service = server.service;
  return call;
}

}  // namespace voxhub
