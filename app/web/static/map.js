// The map, on a canvas so that tens of thousands of areas stay quick. A second canvas marks the area pointed at.

import { atlasOf, shapeAt, WIDTH } from "./atlas.js";
import { gradeOf, percent } from "./figures.js";
import { html, Step, useEffect, useMemo, useRef, useState } from "./ui.js";

// Viridis, which keeps its order for every kind of colour blindness, and in grey.
const COLOURS = ["#440154", "#443983", "#31688e", "#21918c", "#35b779", "#90d743", "#fde725"];
const NO_FIGURE = "#d9d9d9";
const SHARPNESS = 1.5;
const MOST_ZOOM = 64;
const MANY = 1000;

/** Equal steps, but the outer classes take any far-out values. @param {number[]} values @param {boolean} skewed */
export function scaleOf(values, skewed) {
  const sorted = Float64Array.from(values).sort();
  const cut = Math.floor(sorted.length * (skewed ? 0.05 : 0.01));
  const [low, high] = [sorted[cut] ?? 0, sorted.at(-1 - cut) ?? 0];
  const step = (high - low) / COLOURS.length;
  const colour = (value) => COLOURS[Math.min(Math.max(Math.floor((value - low) / step) || 0, 0), COLOURS.length - 1)];
  return { colour, breaks: COLOURS.slice(1).map((_, at) => low + (at + 1) * step) };
}

/** @param {CanvasRenderingContext2D} pen */
function hatching(pen) {
  const tile = new OffscreenCanvas(10, 10);
  const own = /** @type {OffscreenCanvasRenderingContext2D} */ (tile.getContext("2d"));
  for (const [colour, width] of /** @type {const} */ ([
    ["#0007", 3.5],
    ["#fff", 2],
  ])) {
    Object.assign(own, { strokeStyle: colour, lineWidth: width }).stroke(
      new Path2D("M-5 5L5 -5M-2 12L12 -2M5 15L15 5"),
    );
  }
  const pattern = /** @type {CanvasPattern} */ (pen.createPattern(tile, "repeat"));
  pattern.setTransform(pen.getTransform().inverse());
  return pattern;
}

/** A cleared canvas's pen, in the atlas's units. @param {HTMLCanvasElement | null} canvas */
function penOf(canvas, { zoom, x, y }) {
  const pen = /** @type {CanvasRenderingContext2D} */ (canvas?.getContext("2d"));
  pen.reset();
  pen.setTransform(SHARPNESS * zoom, 0, 0, SHARPNESS * zoom, -SHARPNESS * zoom * x, -SHARPNESS * zoom * y);
  pen.lineJoin = "round";
  return pen;
}

export function AreaMap({ places, rows, measure, scale, number, format, pointed, point, title }) {
  const atlas = useMemo(() => atlasOf(places), [places]);
  const byArea = useMemo(() => new Map(rows.map((row) => [row.area, row])), [rows]);
  const anySuppressed = useMemo(() => rows.some((row) => row.quality === "suppress"), [rows]);
  const [view, setView] = useState({ zoom: 1, x: 0, y: 0 });
  const [base, top] = [useRef(null), useRef(null)];
  const radius = atlas.radius / Math.sqrt(view.zoom);

  useEffect(() => {
    const pen = penOf(base.current, view);
    const [hatch, right, bottom] = [hatching(pen), view.x + WIDTH / view.zoom, view.y + atlas.height / view.zoom];
    Object.assign(pen, { strokeStyle: "#fff", lineWidth: (atlas.shapes.length > MANY ? 0.3 : 1.2) / view.zoom });
    for (const { area, x, y, path, box } of atlas.shapes) {
      if (box[2] < view.x || box[0] > right || box[3] < view.y || box[1] > bottom) continue;
      const row = byArea.get(area);
      const suppressed = row?.quality === "suppress";
      pen.fillStyle = (row?.[measure] ?? null) === null ? NO_FIGURE : scale.colour(row[measure]);
      if (path) {
        pen.fill(path, "evenodd");
        if (suppressed) Object.assign(pen, { fillStyle: hatch }).fill(path, "evenodd");
        pen.stroke(path);
      } else if (suppressed) {
        pen.fillRect(x - radius, y - radius / 4, 2 * radius, radius / 2);
        pen.fillRect(x - radius / 4, y - radius, radius / 2, 2 * radius);
      } else {
        pen.beginPath();
        pen.arc(x, y, radius, 0, 2 * Math.PI);
        pen.fill();
      }
    }
  }, [atlas, byArea, measure, scale, view]);

  const shape = atlas.byArea.get(pointed);
  useEffect(() => {
    const pen = penOf(top.current, view);
    if (!shape) return;
    const outline = shape.path ?? new Path2D();
    if (!shape.path) outline.arc(shape.x, shape.y, radius + 4 / view.zoom, 0, 2 * Math.PI);
    Object.assign(pen, { strokeStyle: "#fff", lineWidth: 7 / view.zoom }).stroke(outline);
    Object.assign(pen, { strokeStyle: "#000", lineWidth: 3 / view.zoom }).stroke(outline);
  }, [shape, view]);

  /** @param {number} zoom @param {number} x @param {number} y The middle of what is shown. */
  function look(zoom, x, y) {
    const within = (middle, size) => Math.min(Math.max(middle - size / zoom / 2, 0), size - size / zoom);
    setView({ zoom, x: within(x, WIDTH), y: within(y, atlas.height) });
  }
  const middle = [view.x + WIDTH / view.zoom / 2, view.y + atlas.height / view.zoom / 2];
  function move(event) {
    const unit = WIDTH / view.zoom / event.target.clientWidth;
    if (event.buttons && event.type === "pointermove" && view.zoom > 1) {
      look(view.zoom, middle[0] - unit * event.movementX, middle[1] - unit * event.movementY);
      return;
    }
    const found = shapeAt(atlas.shapes, view.x + unit * event.offsetX, view.y + unit * event.offsetY);
    if (found && found.area !== pointed) point(found.area);
  }
  const zoomBy = (times) => look(view.zoom * times, shape?.x ?? middle[0], shape?.y ?? middle[1]);

  const row = byArea.get(pointed);
  const size = { width: SHARPNESS * WIDTH, height: Math.round(SHARPNESS * atlas.height) };
  const step = 100 / COLOURS.length;
  return html`<figure class="map">
    <div class="row">
      <b>${title}</b>
      <${Step} off=${view.zoom >= MOST_ZOOM} run=${() => zoomBy(2)}>Zoom in<//>
      <${Step} off=${view.zoom === 1} run=${() => zoomBy(0.5)}>Zoom out<//>
    </div>
    <div class="layers ${view.zoom > 1 ? "zoomed" : ""}" role="img" aria-label="${title}. The table has the same figures.">
      <canvas ref=${base} ...${size} />
      <canvas ref=${top} ...${size} onPointerMove=${move} onPointerDown=${move} />
    </div>
    <svg class="legend" aria-hidden="true">
      ${COLOURS.map((fill, at) => html`<rect x="${at * step}%" width="${step}%" height="10" fill=${fill} />`)}
      ${scale.breaks.map((value, at) => html`<text x="${(at + 1) * step}%" y="25">${format(value)}</text>`)}
    </svg>
    <figcaption>
      <p class="readout">
        ${
          row
            ? html`<b>${row.area}</b>: ${number(row.estimate)}${row.lower !== null && ` (${number(row.lower)} to ${number(row.upper)}), cv ${percent(row.cv)}, ${gradeOf(row)}`}`
            : "Point at an area, on the map or in the table."
        }
      </p>
      ${anySuppressed && html`<p class="hint">${places.outlines ? "Hatched areas" : "Crosses"} are marked suppress.</p>`}
    </figcaption>
  </figure>`;
}
