// From a packed tile to a mesh of three.js. See voxhub.v1.PackedTile.
import {decodeTriangles, decodeVertices} from "./meshopt.js";
import {BufferAttribute, BufferGeometry, Mesh} from "./three.js";

const HEADER_BYTES = 28;
const VERTEX_BYTES = 12;

/**
 * Each is the mean of its triangles', by their area.
 * @param {Uint16Array} positions
 * @param {Uint32Array} indices
 */
function normalsOf(positions, indices) {
  const sums = new Float32Array(positions.length);
  for (let i = 0; i < indices.length; i += 3) {
    const a = 3 * indices[i], b = 3 * indices[i + 1], c = 3 * indices[i + 2];
    for (let axis = 0; axis < 3; ++axis) {
      const u = (axis + 1) % 3, v = (axis + 2) % 3;
      const part = (positions[b + u] - positions[a + u]) * (positions[c + v] - positions[a + v]) -
          (positions[b + v] - positions[a + v]) * (positions[c + u] - positions[a + u]);
      sums[a + axis] += part;
      sums[b + axis] += part;
      sums[c + axis] += part;
    }
  }
  const normals = new Int8Array(positions.length);
  for (let i = 0; i < sums.length; i += 3) {
    const scale = 127 / Math.sqrt(sums[i] ** 2 + sums[i + 1] ** 2 + sums[i + 2] ** 2);
    for (let axis = 0; axis < 3; ++axis) normals[i + axis] = sums[i + axis] * scale;
  }
  return normals;
}

/**
 * @param {Uint8Array} bytes
 * @param {Three} material
 * @returns {Three} Null if it has no triangles.
 */
export function unpackTile(bytes, material) {
  const header = new DataView(bytes.buffer, bytes.byteOffset, HEADER_BYTES);
  const [count, triangleCount, vertexBytes] = [0, 4, 8].map((at) => header.getUint32(at, true));
  const [step, ...origin] = [12, 16, 20, 24].map((at) => header.getFloat32(at, true));
  if (triangleCount === 0) return null;
  const split = HEADER_BYTES + vertexBytes;
  const vertices = decodeVertices(bytes.subarray(HEADER_BYTES, split), count, VERTEX_BYTES);
  const indices = decodeTriangles(bytes.subarray(split), triangleCount);

  const words = new Uint16Array(vertices.buffer);
  const positions = new Uint16Array(3 * count);
  const paints = new Uint8Array(4 * count);
  for (let i = 0; i < count; ++i) {
    for (let k = 0; k < 3; ++k) positions[3 * i + k] = words[i * VERTEX_BYTES / 2 + k];
    for (let k = 0; k < 4; ++k) paints[4 * i + k] = vertices[i * VERTEX_BYTES + 6 + k];
  }
  const geometry = new BufferGeometry();
  geometry.setAttribute("position", new BufferAttribute(positions, 3));
  geometry.setAttribute("normal", new BufferAttribute(normalsOf(positions, indices), 3, true));
  geometry.setAttribute("paint", new BufferAttribute(paints, 4));
  geometry.setIndex(new BufferAttribute(count < 65535 ? new Uint16Array(indices) : indices, 1));
  const mesh = new Mesh(geometry, material);
  mesh.position.fromArray(origin);
  mesh.scale.setScalar(step);
  return mesh;
}
