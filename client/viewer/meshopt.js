// Decoders for meshoptimizer's two streams, whose own JavaScript Debian does not package. The
// formats are those of glTF's EXT_meshopt_compression.

/** @param {number} value */
function unzigzag(value) { return (value >>> 1) ^ -(value & 1); }

/**
 * Vertices come in blocks. In each, one byte of all vertices follows the other, as differences in
 * groups of 16 that take 0, 2, 4 or 8 bits each.
 * @param {Uint8Array} source
 * @param {number} count
 * @param {number} stride
 */
export function decodeVertices(source, count, stride) {
  const end = source.length - Math.max(stride, 32);
  if (source[0] !== 0xa0 || end < 1) throw new Error("a tile's vertices are damaged");
  const vertices = new Uint8Array(count * stride);
  const last = source.slice(source.length - stride);
  const blockSize = Math.min((8192 / stride) & ~15, 256);
  let at = 1;
  for (let first = 0; first < count; first += blockSize) {
    const size = Math.min(blockSize, count - first);
    const groupCount = (size + 15) >> 4;
    for (let byte = 0; byte < stride; ++byte) {
      const header = at;
      at += (groupCount + 3) >> 2;
      let value = last[byte];
      for (let group = 0; group < groupCount; ++group) {
        const bits = (1 << ((source[header + (group >> 2)] >> (2 * (group & 3))) & 3)) & ~1;
        const mask = (1 << bits) - 1;
        const packed = at;
        at += 2 * bits;
        for (let i = 0, vertex = 16 * group; i < 16; ++i, ++vertex) {
          const place = i * bits;
          let code = (source[packed + (place >> 3)] >> (8 - bits - (place & 7))) & mask;
          // The largest code of a narrow group says that a whole byte follows.
          if (code === mask && (bits === 2 || bits === 4)) code = source[at++];
          if (vertex >= size) continue;
          value += unzigzag(code);
          vertices[(first + vertex) * stride + byte] = value;
        }
      }
      last[byte] = value;
    }
  }
  if (at !== end) throw new Error("a tile's vertices are damaged");
  return vertices;
}

/**
 * Each triangle is a byte that names one of the latest edges and vertices, or new ones.
 * @param {Uint8Array} source
 * @param {number} count Of triangles.
 */
export function decodeTriangles(source, count) {
  const table = source.length - 16;
  if (source[0] !== 0xe1 || table < 1 + count) throw new Error("a tile's triangles are damaged");
  const indices = new Uint32Array(3 * count);
  const edges = new Uint32Array(32);
  const recent = new Uint32Array(16);
  let [edgeCount, recentCount, next, last, at] = [0, 0, 0, 0, 1 + count];

  const pushEdge = (/** @type {number} */ from, /** @type {number} */ to) => {
    edges[2 * (edgeCount & 15)] = from;
    edges[2 * (edgeCount++ & 15) + 1] = to;
  };
  const remember = (/** @type {number} */ vertex) => (recent[recentCount++ & 15] = vertex);
  const readFree = () => {
    let value = 0;
    for (let shift = 0, byte = 128; byte >= 128 && shift < 35; shift += 7) {
      byte = source[at++];
      value |= (byte & 127) << shift;
    }
    return (last += unzigzag(value));
  };

  for (let triangle = 0; triangle < count; ++triangle) {
    const code = source[1 + triangle];
    let a, b, c;
    if (code < 0xf0) {
      const edge = 2 * ((edgeCount - 1 - (code >> 4)) & 15);
      const third = code & 15;
      a = edges[edge];
      b = edges[edge + 1];
      if (third === 0) c = remember(next++);
      else if (third < 13) c = recent[(recentCount - 1 - third) & 15];
      else c = remember(third === 15 ? readFree() : (last += third === 13 ? -1 : 1));
    } else {
      const explicit = code >= 0xfe;
      const others = explicit ? source[at++] : source[table + (code & 15)];
      if (explicit && others === 0) next = 0;
      const kinds = [code === 0xff ? 15 : 0, others >> 4, others & 15];
      const isFree = (/** @type {number} */ kind) => explicit && kind === 15;
      [a, b, c] = kinds.map((kind) =>
        kind === 0 ? next++ : isFree(kind) ? readFree() : recent[(recentCount - kind) & 15]);
      [a, b, c].forEach((vertex, i) => (kinds[i] === 0 || isFree(kinds[i])) && remember(vertex));
      pushEdge(b, a);
    }
    pushEdge(c, b);
    pushEdge(a, c);
    indices[3 * triangle] = a;
    indices[3 * triangle + 1] = b;
    indices[3 * triangle + 2] = c;
  }
  if (at !== table) throw new Error("a tile's triangles are damaged");
  return indices;
}
