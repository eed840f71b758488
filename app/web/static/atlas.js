// A job's areas as shapes on a plane WIDTH wide, and which one lies under a point. An area is known by its position.

export const WIDTH = 1000;
const MARGIN = 16;
const TALLEST = 900;

/** As smallarea/release/formats/atlas.py packs it. @param {ArrayBuffer} packed */
export function atlasOf(packed) {
  let read = 4 + new Uint32Array(packed, 0, 1)[0];
  const heading = JSON.parse(new TextDecoder().decode(packed.slice(4, read)));
  function starts(count) {
    read += 4 * (count + 1);
    return new Uint32Array(packed, read - 4 * (count + 1), count + 1);
  }
  const count = heading.areas.length;
  const rings = starts(count);
  const corners = starts(rings[count]);
  const zoom = Math.min((WIDTH - 2 * MARGIN) / (heading.width || 1), TALLEST / (heading.height || 1));
  const [across, up] = [zoom * heading.width, zoom * heading.height];
  const grid = new Uint16Array(packed, read);
  const points = new Float32Array(grid.length);
  for (let at = 0; at < grid.length; at++) points[at] = zoom * grid[at] + (at % 2 ? MARGIN : (WIDTH - across) / 2);
  const radius = Math.min(Math.max(0.35 * Math.sqrt((across * up || WIDTH ** 2) / count), 1.5), 12);
  const outlined = (at) => rings[at + 1] > rings[at];
  const start = (ring) => 2 * (count + corners[ring]);

  /** Left, top, right and bottom of each area. */
  const boxes = new Float32Array(4 * count);
  // A dot is too small a mark for a finger, so the nearest one within reach counts.
  const reach = 2 * radius + 4;
  for (let at = 0; at < count; at++) {
    const spare = outlined(at) ? 0 : reach;
    for (let axis = 0; axis < 2; axis++) {
      let low = points[2 * at + axis] - spare;
      let high = low + 2 * spare;
      for (let own = start(rings[at]) + axis, end = start(rings[at + 1]); own < end; own += 2) {
        low = Math.min(low, points[own]);
        high = Math.max(high, points[own]);
      }
      boxes[4 * at + axis] = low;
      boxes[4 * at + axis + 2] = high;
    }
  }

  /** Its outline, or a dot. @param {CanvasRenderingContext2D | OffscreenCanvasRenderingContext2D} pen */
  function trace(pen, at, dot) {
    pen.beginPath();
    if (!outlined(at)) pen.arc(points[2 * at], points[2 * at + 1], dot, 0, 2 * Math.PI);
    for (let ring = rings[at]; ring < rings[at + 1]; ring++) {
      pen.moveTo(points[start(ring)], points[start(ring) + 1]);
      for (let own = start(ring) + 2; own < start(ring + 1); own += 2) pen.lineTo(points[own], points[own + 1]);
      pen.closePath();
    }
  }

  /** The smallest, since a city may lie inside its county; or -1. */
  function under(x, y) {
    let [found, least] = [-1, Infinity];
    for (let at = 0; at < count; at++) {
      if (x < boxes[4 * at] || y < boxes[4 * at + 1] || x > boxes[4 * at + 2] || y > boxes[4 * at + 3]) continue;
      trace(tester, at, reach);
      const size = outlined(at)
        ? boxes[4 * at + 2] - boxes[4 * at]
        : Math.hypot(points[2 * at] - x, points[2 * at + 1] - y);
      if (size < least && tester.isPointInPath(x, y, "evenodd")) [found, least] = [at, size];
    }
    return found;
  }

  const { areas, names } = heading;
  const height = up + 2 * MARGIN;
  return { areas, names, points, boxes, radius, height, outlined, trace, under, anyOutline: rings[count] > 0 };
}

const tester = /** @type {OffscreenCanvasRenderingContext2D} */ (new OffscreenCanvas(1, 1).getContext("2d"));

/** @param {ArrayBuffer} packed Eight bytes for each area's value, and then one for whether it is suppressed. */
export function shadesOf(packed) {
  const count = packed.byteLength / 9;
  return { values: new Float64Array(packed, 0, count), suppressed: new Uint8Array(packed, 8 * count) };
}
