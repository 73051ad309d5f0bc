#include "tools/recording/mesh_file.h"

#include <assimp/config.h>
#include <assimp/postprocess.h>
#include <assimp/scene.h>

#include <assimp/IOSystem.hpp>
#include <assimp/Importer.hpp>
#include <span>

#include "proto/status/errors.h"
#include "proto/status/macros.h"
#include "tools/recording/files.h"

namespace voxhub {
namespace {

// For the materials and buffers that a mesh may name.
class NoFiles final : public Assimp::IOSystem {
 public:
  bool Exists(const char* /*file*/) const override { return false; }
  char getOsSeparator() const override { return '/'; }
  Assimp::IOStream* Open(const char* /*file*/, const char* /*mode*/) override { return nullptr; }
  void Close(Assimp::IOStream* /*file*/) override {}
};

}  // namespace

absl::StatusOr<client::LinkMesh> ReadMesh(const std::filesystem::path& path) {
  ASSIGN_OR_RETURN(const std::string bytes, ReadFile(path));
  const std::string name = LowerName(path);
  Assimp::Importer importer;
  importer.SetIOHandler(new NoFiles);  // It takes ownership.
  importer.SetPropertyBool(AI_CONFIG_IMPORT_COLLADA_IGNORE_UP_DIRECTION, true);
  importer.SetPropertyInteger(AI_CONFIG_PP_RVC_FLAGS, aiComponent_NORMALS);
  const aiScene* scene = importer.ReadFileFromMemory(
      bytes.data(), bytes.size(),
      aiProcess_ValidateDataStructure | aiProcess_Triangulate | aiProcess_PreTransformVertices |
          aiProcess_RemoveComponent | aiProcess_JoinIdenticalVertices,
      name.substr(name.rfind('.') + 1).c_str());
  if (scene == nullptr)
    return Invalid(path.string(), " is no mesh that can be read: ", importer.GetErrorString());
  // glTF has y up.
  const bool is_gltf = name.ends_with(".glb") || name.ends_with(".gltf");
  client::LinkMesh mesh;
  for (const aiMesh* part : std::span(scene->mMeshes, scene->mNumMeshes)) {
    const auto first = static_cast<uint32_t>(mesh.vertices.size());
    for (const aiVector3D& v : std::span(part->mVertices, part->mNumVertices))
      mesh.vertices.emplace_back(v.x, is_gltf ? -v.z : v.y, is_gltf ? v.y : v.z);
    for (const aiFace& face : std::span(part->mFaces, part->mNumFaces)) {
      if (face.mNumIndices == 3)
        mesh.triangles.push_back(
            {first + face.mIndices[0], first + face.mIndices[1], first + face.mIndices[2]});
    }
  }
  if (mesh.triangles.empty()) return Invalid(path.string(), " has no triangles");
  return mesh;
}

}  // namespace voxhub
