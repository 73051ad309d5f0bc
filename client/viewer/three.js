// The parts of three.js that the page uses. The build takes it from the system's package.
export {
  Box3, Box3Helper, BufferAttribute, BufferGeometry, Color, CylinderBufferGeometry, DataTexture,
  DoubleSide, Group, LineBasicMaterial, LineSegments, Mesh, MeshBasicMaterial, PerspectiveCamera,
  Plane, PlaneBufferGeometry, Points, PointsMaterial, Quaternion, Raycaster, Scene, ShaderMaterial,
  Vector2, Vector3, WebGLRenderer,
} from "./three/build/three.module.js";
export {OrbitControls} from "./three/examples/jsm/controls/OrbitControls.js";
