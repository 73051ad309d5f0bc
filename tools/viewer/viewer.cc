#include "tools/viewer/viewer.h"

#include <httplib.h>
#include <functional>
#include <thread>
#include <utility>
#include "proto/loopback.h"
#include "proto/status/errors.h"
#include "proto/status/macros.h"
#include "proto/wire.h"
#include "server/rpc/listen_address.h"
#include "tools/viewer/downloads.h"
#include "tools/viewer/gatekeeper.h"
#include "tools/viewer/map_calls.h"
#include "tools/viewer/page_files.h"
#include "tools/viewer/scene_sessions.h"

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
  http.set_keep_alive_max_count(10'000)
      .set_keep_alive_timeout(1)
      .set_payload_max_length(64 << 10)
      .set_tcp_nodelay(true);
  // In place of SO_REUSEPORT, with which a second viewer would share the port.
  http.set_socket_options([](socket_t socket) {
    const int yes = 1;
    setsockopt(socket, SOL_SOCKET, SO_REUSEADDR, &yes, sizeof(yes));
  });
  http.set_default_headers(
      {{"Content-Security-Policy", "default-src 'self'; frame-ancestors 'none'; base-uri 'none'"},
       {"X-Content-Type-Options", "nosniff"},
       {"Cache-Control", "no-store"}});
  http.set_pre_routing_handler([](const Request& request, Response& /*response*/) {
    // The library prefers Brotli at its slowest, which takes seconds for three.js.
    auto& headers = const_cast<Request&>(request).headers;
    if (const auto accepted = headers.find("Accept-Encoding"); accepted != headers.end())
      accepted->second = accepted->second.find("gzip") == std::string::npos ? "" : "gzip";
    return httplib::Server::HandlerResponse::Unhandled;
  });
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
  std::unique_ptr<httplib::Server> http;
  SceneSessions sessions;
  Downloads downloads;
  std::thread thread;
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
                is_https ? std::make_unique<httplib::SSLServer>(options.certificate_file.c_str(),
                                                                options.key_file.c_str())
                         : std::make_unique<httplib::Server>()});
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
  parts.AddCall("scene", std::bind_front(&SceneSessions::Next, &parts.sessions));
  parts.AddCall("export", std::bind_front(&Downloads::Prepare, &parts.downloads));
  parts.http->Get("/api/download/([0-9]{1,18})",
                  parts.Guard([&parts](const Request& request, Response& response) {
                    SendDownload(parts.downloads.Find(std::stoull(request.matches[1])), response);
                  }));
  parts.http->Get("/.{0,100}", parts.Guard(SendPageFile));

  const std::string host = address.host.starts_with('[')
                               ? address.host.substr(1, address.host.size() - 2)
                               : address.host;
  const int port = address.port == 0 ? parts.http->bind_to_any_port(host)
                   : parts.http->bind_to_port(host, address.port) ? address.port
                                                                  : -1;
  if (port < 0) return CannotListen(options.listen);
  parts.thread = std::thread([&parts] { parts.http->listen_after_bind(); });
  while (!parts.http->is_running()) std::this_thread::yield();  // Or it could not be stopped.
  return std::unique_ptr<Viewer>(new Viewer(
      std::move(owner),
      absl::StrCat(is_https ? "https://" : "http://",
                   address.host == "0.0.0.0" ? "localhost" : address.host, ":", port, "/")));
}

Viewer::Viewer(std::unique_ptr<Parts> parts, std::string url)
    : parts_(std::move(parts)), url_(std::move(url)) {}

Viewer::~Viewer() {
  parts_->http->stop();
  parts_->thread.join();
}

}  // namespace voxhub
