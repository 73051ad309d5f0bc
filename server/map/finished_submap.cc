#include "server/map/finished_submap.h"

#include <tbb/parallel_invoke.h>

#include <utility>

#include "gpu/mesh_packing.h"
#include "proto/status/errors.h"
#include "proto/status/macros.h"
#include "server/map/layers/occupancy_codec.h"
#include "server/map/reintegration.h"
#include "storage/grid_codec.h"

namespace voxhub {
namespace {

bool IsMissingOrDamaged(const absl::Status& status) {
  return absl::IsNotFound(status) || absl::IsDataLoss(status);
}

void ReportDamage(const Resources& resources, SubmapId id, const absl::Status& status) {
  resources.warn(absl::StrCat("submap ", static_cast<uint32_t>(id),
                              " is rebuilt from its keyframes: ", status.message()));
}

absl::StatusOr<std::string> ReadPart(MapStore& store, SubmapId id, std::optional<Revision> made,
                                     GridPart part) {
  return made ? store.journal()->ReadGridOf(*made, id, part) : store.ReadGrid(id, part);
}

absl::StatusOr<SubmapBounds> ReadBounds(MapStore& store, SubmapId id,
                                        std::optional<Revision> made) {
  ASSIGN_OR_RETURN(const std::string bytes, ReadPart(store, id, made, kBoundsPart));
  return DecodeBounds(bytes);
}

}  // namespace

GridRecord EncodeSubmap(gpu::Device& device, SubmapId id, const Submap& submap,
                        double voxel_size_m) {
  const std::vector<gpu::HostGrid> levels = submap.Download(device);
  GridRecord record{id};
  record.parts[kBoundsPart] = EncodeBounds(submap.Measure());

  tbb::parallel_invoke([&] { record.parts[kVoxelsPart] = EncodeGrids(levels); },
                       [&] {
                         for (int i = 0; i < kStoredLayerCount; ++i) {
                           const std::unique_ptr<SubmapLayer> layer =
                               MakeLayer(static_cast<LayerId>(i));
                           layer->Update({device, submap.levels, levels, submap.free, voxel_size_m,
                                          submap.octree, &submap.scans});
                           layer->Encode(record);
                         }
                       });
  return record;
}

FinishedSubmap::FinishedSubmap(MapStore& store, const Resources& resources, SubmapId id,
                               const SubmapBounds& bounds, std::optional<Revision> made)
    : store_(store), resources_(resources), id_(id), bounds_(bounds), made_(made) {}

FinishedSubmap::FinishedSubmap(MapStore& store, const Resources& resources, SubmapId id,
                               SubmapPtr grids)
    : FinishedSubmap(store, resources, id, grids->Measure()) {
  unencoded_ = std::move(grids);
  with_writer_ = true;
}

absl::StatusOr<std::shared_ptr<FinishedSubmap>> FinishedSubmap::Of(MapStore& store,
                                                                   const Resources& resources,
                                                                   GridRecord record) {
  ASSIGN_OR_RETURN(const SubmapBounds bounds, DecodeBounds(record.parts[kBoundsPart]));
  std::shared_ptr<FinishedSubmap> submap(
      new FinishedSubmap(store, resources, record.submap, bounds));
  const absl::MutexLock lock(&submap->mutex_);
  submap->record_ = std::move(record);
  submap->with_writer_ = true;
  return submap;
}

absl::StatusOr<std::shared_ptr<FinishedSubmap>> FinishedSubmap::Open(MapStore& store,
                                                                     const Resources& resources,
                                                                     SubmapId id,
                                                                     std::optional<Revision> made) {
  const absl::StatusOr<SubmapBounds> bounds = ReadBounds(store, id, made);
  if (bounds.ok())
    return std::shared_ptr<FinishedSubmap>(new FinishedSubmap(store, resources, id, *bounds, made));
  if (!IsMissingOrDamaged(bounds.status())) return bounds.status();
  if (absl::IsDataLoss(bounds.status())) ReportDamage(resources, id, bounds.status());
  ASSIGN_OR_RETURN(Submap grids, RestoreSubmap(store, id, resources));
  auto submap = std::make_shared<FinishedSubmap>(store, resources, id,
                                                 std::make_shared<const Submap>(std::move(grids)));
  const absl::MutexLock lock(&submap->mutex_);
  submap->Rewrite(*resources.MakeDevice());
  submap->with_writer_ = false;
  return submap;
}

FinishedSubmap::~FinishedSubmap() {
  resources_.cache->Drop(grids_.lock().get());
  for (const auto& layer : layers_) resources_.cache->Drop(layer.lock().get());
}

void FinishedSubmap::Encode(gpu::Device& device) {
  if (!unencoded_) return;
  record_ = EncodeSubmap(device, id_, *unencoded_, store_.voxel_size_m());
  unencoded_ = nullptr;
}

// If the store cannot take it, the record stays in memory.
void FinishedSubmap::Rewrite(gpu::Device& device) {
  Encode(device);
  if (store_.writable() && store_.Commit({.grids = {*record_}}).ok()) record_.reset();
}

GridRecord FinishedSubmap::Record(gpu::Device& device) {
  const absl::MutexLock lock(&mutex_);
  Encode(device);
  return record_.value();
}

void FinishedSubmap::MarkStored() {
  const absl::MutexLock lock(&mutex_);
  if (!detached_) record_.reset();
  with_writer_ = false;
}

void FinishedSubmap::Detach() {
  const absl::MutexLock lock(&mutex_);
  detached_ = true;
  if (unencoded_ || record_) return;
  record_.emplace();
  // A part that is empty reads as damaged, or as no octree.
  for (int part = 0; part < kGridPartCount; ++part)
    record_->parts[part] = store_.ReadGrid(id_, static_cast<GridPart>(part)).value_or("");
}

absl::StatusOr<std::string> FinishedSubmap::Read(GridPart part) {
  if (record_) return record_->parts[part];
  return ReadPart(store_, id_, made_, part);
}

template <typename Page, typename Decode>
absl::StatusOr<std::shared_ptr<const Page>> FinishedSubmap::PageIn(gpu::Device& device,
                                                                   std::weak_ptr<const Page>& slot,
                                                                   LruCache::MemoryKind kind,
                                                                   const Decode& decode) {
  const absl::MutexLock lock(&mutex_);
  std::shared_ptr<const Page> page = slot.lock();
  if (!page) {
    Encode(device);
    absl::StatusOr<std::shared_ptr<const Page>> decoded = decode();
    if (IsMissingOrDamaged(decoded.status()) && !detached_ && store_.CheckUsable().ok()) {
      ReportDamage(resources_, id_, decoded.status());
      ASSIGN_OR_RETURN(Submap restored, RestoreSubmap(store_, id_, resources_));
      unencoded_ = std::make_shared<const Submap>(std::move(restored));
      Rewrite(device);
      decoded = decode();
    }
    RETURN_IF_ERROR(decoded.status());
    slot = page = *std::move(decoded);
  }
  resources_.cache->Keep(page, page->Bytes(), kind);
  return page;
}

absl::StatusOr<SubmapPtr> FinishedSubmap::LoadGrids(gpu::Device& device) {
  return PageIn(device, grids_, LruCache::MemoryKind::kDevice, [&]() -> absl::StatusOr<SubmapPtr> {
    Submap submap;
    ASSIGN_OR_RETURN(const std::string free, Read(kFreeSpacePart));
    ASSIGN_OR_RETURN(submap.free, DecodeFreeSpace(free, CellSizeM(store_.voxel_size_m())));
    OctreeLayer layer;
    RETURN_IF_ERROR(
        layer.Decode([this](GridPart part) { return Read(part); }, store_.voxel_size_m()));
    submap.octree = std::move(layer.octree);
    RETURN_IF_ERROR(
        submap.scans.Decode([this](GridPart part) { return Read(part); }, store_.voxel_size_m()));
    ASSIGN_OR_RETURN(const std::string bytes, Read(kVoxelsPart));
    ASSIGN_OR_RETURN(const std::vector<gpu::HostGrid> levels, DecodeGrids(bytes));
    for (const gpu::HostGrid& level : levels) submap.levels.emplace_back(device, level);
    return std::make_shared<const Submap>(std::move(submap));
  });
}

absl::StatusOr<LayerPtr> FinishedSubmap::LoadLayer(gpu::Device& device, LayerId id) {
  return PageIn(
      device, layers_[id], LruCache::MemoryKind::kHost, [&]() -> absl::StatusOr<LayerPtr> {
        std::unique_ptr<SubmapLayer> layer = MakeLayer(id);
        RETURN_IF_ERROR(
            layer->Decode([this](GridPart part) { return Read(part); }, store_.voxel_size_m()));
        return LayerPtr(std::move(layer));
      });
}

}  // namespace voxhub
