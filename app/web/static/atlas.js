// A job's areas as shapes on a plane WIDTH wide, and which one lies under a point.

export const WIDTH = 1000;
const MARGIN = 16;
const TALLEST = 900;

/** @typedef {{area: string, x: number, y: number, box: number[], path: Path2D | null}} Shape */

/** @param {number[][]} points */
function boxOf(points) {
  const box = [Infinity, Infinity, -Infinity, -Infinity];
  for (const [x, y] of points)
    box.splice(0, 4, Math.min(box[0], x), Math.min(box[1], y), Math.max(box[2], x), Math.max(box[3], y));
  return box;
}

/** @param {Places} places */
export function atlasOf({ areas, points, outlines, spherical }) {
  const [west, south, east, north] = boxOf([...points, ...(outlines ?? []).flat(2)]);
  // A degree of longitude shrinks towards the poles.
  const squeeze = spherical ? Math.max(Math.cos(((south + north) / 360) * Math.PI), 0.1) : 1;
  const [across, up] = [(east - west) * squeeze || 1, north - south || 1];
  const zoom = Math.min((WIDTH - 2 * MARGIN) / across, TALLEST / up);
  const place = (/** @type {number[]} */ [x, y]) => [
    (WIDTH - zoom * across) / 2 + zoom * squeeze * (x - west),
    MARGIN + zoom * (north - y),
  ];
  const radius = Math.min(Math.max(0.35 * zoom * Math.sqrt((across * up) / areas.length), 2), 12);
  // A dot is too small a mark for a finger, so the nearest one within reach counts.
  const reach = 2 * radius + 4;
  /** @type {Shape[]} */
  const shapes = areas.map((area, at) => {
    const [[x, y], rings] = [place(points[at]), (outlines?.[at] ?? []).map((ring) => ring.map(place))];
    if (!rings.length) return { area, x, y, path: null, box: [x - reach, y - reach, x + reach, y + reach] };
    const path = new Path2D(rings.map((ring) => `M${ring.join("L")}Z`).join(""));
    return { area, x, y, path, box: boxOf(rings.flat()) };
  });
  return {
    shapes,
    radius,
    height: zoom * up + 2 * MARGIN,
    byArea: new Map(shapes.map((shape) => [shape.area, shape])),
  };
}

const tester = /** @type {OffscreenCanvasRenderingContext2D} */ (new OffscreenCanvas(1, 1).getContext("2d"));

/** The smallest, since a city may lie inside its county. @param {Shape[]} shapes @param {number} x @param {number} y */
export function shapeAt(shapes, x, y) {
  const under = shapes.filter(
    ({ box, path }) =>
      x >= box[0] &&
      x <= box[2] &&
      y >= box[1] &&
      y <= box[3] &&
      (!path || tester.isPointInPath(path, x, y, "evenodd")),
  );
  const rank = (shape) => (shape.path ? shape.box[2] - shape.box[0] : Math.hypot(shape.x - x, shape.y - y));
  return under.sort((one, other) => rank(one) - rank(other))[0];
}
