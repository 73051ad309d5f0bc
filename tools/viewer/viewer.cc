#include "tools/viewer/viewer.h"

#include <httplib.h>
#include <functional>
#include <utility>
#include "proto/loopback.h"
#include "proto/status/errors.h"
#include "proto/status/macros.h"
#include "proto/wire.h"
#include "server/rpc/listen_address.h"
#include "tools/viewer/downloads.h"
#include "tools/viewer/map_calls.h"
#include "tools/viewer/origin_check.h"
#include "tools/viewer/page_files.h"
#include "tools/viewer/scene_sessions.h"
#include "tools/viewer/site_calls.h"
#include "tools/web/http_port.h"

namespace voxhub {
namespace {

using httplib::Request;
using httplib::Response;

void Refuse(const absl::Status& status, Response& response) {
  switch (status.code()) {
    case absl::StatusCode::kInvalidArgument:
    case absl::StatusCode::kFailedPrecondition: response.status = 400; break;
    case absl::StatusCode::kUnauthenticated:
    case absl::StatusCode::kPermissionDenied: response.status = 403; break;
    case absl::StatusCode::kNotFound: response.status = 404; break;
    case absl::StatusCode::kAborted: response.status = 410; break;
    case absl::StatusCode::kUnavailable: response.status = 503; break;
    default: response.status = 500;
  }
  response.set_content(std::string(status.message()), "text/plain; charset=utf-8");
}

void SendPageFile(const Request& request, Response& response) {
  const std::string path = request.path == "/" ? "/index.html" : request.path;
  const auto file = PageFiles().find(path);
  if (file == PageFiles().end())
    return Refuse(absl::NotFoundError("there is no such page"), response);
  const char* type = path.ends_with(".js")    ? "text/javascript"
                     : path.ends_with(".css") ? "text/css"
                     : path.ends_with(".svg") ? "image/svg+xml"
                                              : "text/html";
  response.set_content(file->second.data(), file->second.size(), type);
}

void SendDownload(const std::shared_ptr<const Downloads::File>& file, Response& response) {
  if (!file)
    return Refuse(absl::NotFoundError("that download is gone; ask for it again"), response);
  response.set_header("Content-Disposition",
                      absl::StrCat("attachment; filename=\"", file->name, "\""));
  if (file->content.size() == 0) return response.set_content("", "application/octet-stream");
  response.set_content_provider(file->content.size(), "application/octet-stream",
                                [file](size_t offset, size_t length, httplib::DataSink& sink) {
                                  if (offset >= file->content.size()) return false;
                                  const absl::StatusOr<std::string> piece =
                                      file->content.Read(offset, std::min(length, kChunkBytes));
                                  return piece.ok() && sink.write(piece->data(), piece->size());
                                });
}

void Configure(httplib::Server& http) {
  // A browser holds up to six connections, and each holds a thread.
  constexpr size_t kThreads = 48;
  http.new_task_queue = [] { return new httplib::ThreadPool(kThreads); };
  http.set_keep_alive_max_count(10'000);
  http.set_default_headers(
      {{"Content-Security-Policy", "default-src 'self'; frame-ancestors 'none'; base-uri 'none'"},
       {"X-Content-Type-Options", "nosniff"},
       {"Cache-Control", "no-store"}});
}

}  // namespace

struct Viewer::Parts {
  // Not before routing: the body of a request that is refused would then be read as the next
  // request.
  httplib::Server::Handler Guard(httplib::Server::Handler handler) {
    return [this, handler = std::move(handler)](const Request& request, Response& response) {
      // A link from anywhere may lead to the page itself.
      const std::string site =
          request.path == "/" ? "" : request.get_header_value("Sec-Fetch-Site");
      const absl::Status status = Admit(
          {request.get_header_value("Host"), request.get_header_value("Origin"), site}, host_names);
      if (!status.ok()) return Refuse(status, response);
      if (!password || KnowsPassword(request.get_header_value("Authorization"), *password))
        return handler(request, response);
      response.status = 401;
      response.set_header("WWW-Authenticate", "Basic realm=\"voxhub\"");
      response.set_content("this viewer needs its password", "text/plain");
    };
  }

  // `handler` takes the request's JSON, and returns a StatusOr<PageReply>.
  template <typename Handler>
  void AddCall(const char* name, Handler handler) {
    http->Post(absl::StrCat("/api/", name),
               Guard([this, handler](const Request& request, Response& response) {
                 connection.AwaitServer(std::chrono::milliseconds(500));
                 try {
                   const absl::StatusOr<PageReply> reply =
                       handler(connection, Json::parse(request.body));
                   reply.ok() ? response.set_content(reply->Framed(), "application/octet-stream")
                              : Refuse(reply.status(), response);
                 } catch (const Json::exception& error) {
                   Refuse(Invalid("the request is malformed: ", error.what()), response);
                 }
               }));
  }

  client::Connection connection;
  std::vector<std::string> host_names;
  std::optional<Secret> password;
  std::shared_ptr<httplib::Server> http;
  SceneSessions sessions;
  Downloads downloads;
  std::unique_ptr<HttpPort> port;
};

absl::StatusOr<std::unique_ptr<Viewer>> Viewer::Start(const client::Connection& connection,
                                                      const ViewerOptions& options) {
  ASSIGN_OR_RETURN(const HostAndPort address, ParseListenAddress(options.listen));
  const bool is_https = !options.certificate_file.empty();
  if (!(is_https && options.password) && !options.insecure && !IsLoopback(options.listen)) {
    return absl::FailedPreconditionError(
        absl::StrCat(options.listen,
                     " is beyond loopback, where anyone could read the maps; give --http-cert, "
                     "--http-key and --http-password-file, or --insecure"));
  }
  std::unique_ptr<Parts> owner(
      new Parts{connection, options.host_names, options.password,
                is_https ? std::make_shared<httplib::SSLServer>(options.certificate_file.c_str(),
                                                                options.key_file.c_str())
                         : std::make_shared<httplib::Server>()});
  Parts& parts = *owner;
  parts.host_names.push_back(address.host);
  Configure(*parts.http);
  parts.AddCall("maps",
                [first = options.map](const client::Connection& server,
                                      const Json& /*request*/) -> absl::StatusOr<PageReply> {
                  ASSIGN_OR_RETURN(const std::vector<std::string> names, server.ListMaps());
                  return PageReply{{{"maps", names}, {"first", first}}};
                });
  parts.AddCall("describe", DescribeMap);
  parts.AddCall("view", RenderView);
  parts.AddCall("slice", ReadSlice);
  parts.AddCall("site", std::bind_front(DescribeSite, options.may_edit));
  parts.AddCall("edit", std::bind_front(EditSite, options.may_edit));
  parts.AddCall("states", ReadStates);
  parts.AddCall("loops", ListLoops);
  parts.AddCall("picture", ReadPicture);
  parts.AddCall("plan", ReadFloorPlan);
  parts.AddCall("scene", std::bind_front(&SceneSessions::Next, &parts.sessions));
  parts.AddCall("export", std::bind_front(&Downloads::Prepare, &parts.downloads));
  parts.http->Get("/api/download/([0-9]{1,18})",
                  parts.Guard([&parts](const Request& request, Response& response) {
                    SendDownload(parts.downloads.Find(std::stoull(request.matches[1])), response);
                  }));
  parts.http->Get("/.{0,100}", parts.Guard(SendPageFile));

  // A floor plan of 8 MB has this many in base64.
  constexpr size_t kMaxEditBytes = 11'000'000;
  ASSIGN_OR_RETURN(parts.port,
                   HttpPort::Open(parts.http, options.listen,
                                  options.may_edit ? kMaxEditBytes : HttpPort::kUsualMaxBytes));
  return std::unique_ptr<Viewer>(
      new Viewer(std::move(owner),
                 absl::StrCat(is_https ? "https://" : "http://", parts.port->address(), "/")));
}

Viewer::Viewer(std::unique_ptr<Parts> parts, std::string url)
    : parts_(std::move(parts)), url_(std::move(url)) {}

Viewer::~Viewer() = default;

}  // namespace voxhub
