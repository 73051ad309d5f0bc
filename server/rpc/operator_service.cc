#include "server/rpc/operator_service.h"

#include "proto/status/macros.h"
#include "server/rpc/reactors.h"
#include "voxhub/v1/operator_service.grpc.pb.h"

namespace voxhub {
namespace {

absl::StatusOr<v1::OptimizeMapResponse> Optimize(Backend& backend,
                                                 const v1::OptimizeMapRequest& request,
                                                 const grpc::CallbackServerContext& context) {
  ASSIGN_OR_RETURN(const std::shared_ptr<Map> map, backend.maps->Find(request.map()));
  ASSIGN_OR_RETURN(const std::shared_ptr<LoopCloser> closer, backend.closers.Of(map));
  ASSIGN_OR_RETURN(const Refinement refinement,
                   closer->Refine([&context] { return context.IsCancelled(); }));
  v1::OptimizeMapResponse response;
  response.set_round_count(refinement.round_count);
  response.set_rebuilt_submap_count(refinement.rebuilt_submap_count);
  response.set_largest_move_m(refinement.largest_move_m);
  return response;
}

class OperatorService final : public v1::OperatorService::CallbackService {
 public:
  explicit OperatorService(Backend& backend) : backend_(backend) {}

  grpc::ServerUnaryReactor* OptimizeMap(grpc::CallbackServerContext* context,
                                        const v1::OptimizeMapRequest* request,
                                        v1::OptimizeMapResponse* response) override {
    return Respond(backend_.operators, context, response,
                   [=, this] { return Optimize(backend_, *request, *context); });
  }

 private:
  Backend& backend_;
};

}  // namespace

std::unique_ptr<grpc::Service> MakeOperatorService(Backend& backend) {
  return std::make_unique<OperatorService>(backend);
}

}  // namespace voxhub
