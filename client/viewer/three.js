// The parts of three.js that the page uses. The build takes it from the system's package.
export {
  Box3, Box3Helper, BufferAttribute, BufferGeometry, CanvasTexture, Color, CylinderBufferGeometry,
  DataTexture, DoubleSide, Group, LineBasicMaterial, LineSegments, Mesh, MeshBasicMaterial,
  MultiplyBlending, PerspectiveCamera, Plane, PlaneBufferGeometry, Points, PointsMaterial,
  Quaternion, Raycaster, Scene, ShaderMaterial, Vector2, Vector3, WebGLRenderer,
} from "./three/build/three.module.js";
export {OrbitControls} from "./three/examples/jsm/controls/OrbitControls.js";
