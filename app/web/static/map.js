// The map, on a canvas so that tens of thousands of areas stay quick. A second canvas marks the chosen area.

import { WIDTH } from "./atlas.js";
import { AreaName } from "./numbers.js";
import { colourOf } from "./scales.js";
import { html, Step, useEffect, useMemo, useRef, useState } from "./ui.js";

const NO_FIGURE = "#b9bec4";
const SHARPNESS = 1.2;
const MOST_ZOOM = 64;
/** In the atlas's units on screen, which are about half a pixel. Smaller areas are boxes, or have no border. */
const [LEAST_SHAPE, LEAST_BORDERED] = [7, 14];
/** In pixels: a press that moves further is a drag. */
const STEADY = 4;
const ARROWS = { ArrowLeft: [-1, 0], ArrowRight: [1, 0], ArrowUp: [0, -1], ArrowDown: [0, 1] };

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
function penOf(canvas, { zoom, left, top }) {
  const pen = /** @type {CanvasRenderingContext2D} */ (canvas?.getContext("2d"));
  pen.reset();
  pen.setTransform(SHARPNESS * zoom, 0, 0, SHARPNESS * zoom, -SHARPNESS * zoom * left, -SHARPNESS * zoom * top);
  pen.lineJoin = "round";
  return pen;
}

function paint(pen, atlas, { values, suppressed }, scale, { zoom, left, top, radius }) {
  const [hatch, right, bottom] = [hatching(pen), left + WIDTH / zoom, top + atlas.height / zoom];
  const { boxes, points } = atlas;
  // White would not set a pale area off from the page.
  Object.assign(pen, { strokeStyle: scale.pale ? "#7d8894" : "#fff", lineWidth: 1.2 / zoom });
  for (let at = 0; at < values.length; at++) {
    const [west, north, east, south] = [boxes[4 * at], boxes[4 * at + 1], boxes[4 * at + 2], boxes[4 * at + 3]];
    if (east < left || west > right || south < top || north > bottom) continue;
    pen.fillStyle = Number.isNaN(values[at]) ? NO_FIGURE : colourOf(scale, values[at]);
    const [x, y, size] = [points[2 * at], points[2 * at + 1], zoom * Math.max(east - west, south - north)];
    if (!atlas.outlined(at) && suppressed[at]) {
      pen.fillRect(x - radius, y - radius / 4, 2 * radius, radius / 2);
      pen.fillRect(x - radius / 4, y - radius, radius / 2, 2 * radius);
    } else if (!atlas.outlined(at) && 2 * zoom * radius < LEAST_SHAPE) {
      pen.fillRect(x - radius, y - radius, 2 * radius, 2 * radius);
    } else if (size < LEAST_SHAPE) {
      // With a pixel to spare, so that no white shows between neighbours.
      pen.fillRect(west, north, east - west + 1 / zoom, south - north + 1 / zoom);
    } else {
      atlas.trace(pen, at, radius);
      pen.fill("evenodd");
      if (suppressed[at]) Object.assign(pen, { fillStyle: hatch }).fill("evenodd");
      if (size >= LEAST_BORDERED) pen.stroke();
    }
  }
}

/** @param {string | null} text The address's: how many times, and the middle of what is shown. */
function sightOf(text, atlas) {
  const [times, x, y] = (text ?? "").split("_").map(Number);
  const zoom = Math.min(Math.max(times || 1, 1), MOST_ZOOM);
  const within = (middle, size) => Math.min(Math.max((middle || 0) - size / zoom / 2, 0), size - size / zoom);
  const [left, top] = [within(x, WIDTH), within(y, atlas.height)];
  const radius = atlas.radius / Math.sqrt(zoom);
  return { zoom, left, top, radius, x: left + WIDTH / zoom / 2, y: top + atlas.height / zoom / 2 };
}

const sightText = (zoom, x, y) => (zoom > 1 ? `${zoom}_${x.toFixed(1)}_${y.toFixed(1)}` : null);

function Legend({ scale, shades, withheld, marks }) {
  const swatch = (fill, words) =>
    html`<li><svg aria-hidden="true"><rect width="100%" height="100%" fill=${fill} /></svg>${words}</li>`;
  const [anyEmpty, anySuppressed] = useMemo(
    () => [shades.values.some(Number.isNaN), shades.suppressed.includes(1)],
    [shades],
  );
  return html`<ul class="legend">
    ${scale.colours.map((fill, at) => swatch(fill, scale.labels[at]))}
    ${anyEmpty && swatch(NO_FIGURE, withheld ? "withheld, or no figure" : "no figure")}
    ${anySuppressed && html`<li>${marks}: marked suppress</li>`}
  </ul>`;
}

export function AreaMap({ atlas, shades, scale, format, title, withheld, busy, area, pointed, zoom, ...tell }) {
  // The address is told where a drag ends, since browsers limit how often it may change.
  const [dragged, setDragged] = useState(/** @type {string | null} */ (null));
  const sight = useMemo(() => sightOf(dragged ?? zoom, atlas), [dragged, zoom, atlas]);
  const [base, marks, press] = [useRef(null), useRef(null), useRef(/** @type {any} */ (null))];
  const [chosen, hovered] = useMemo(() => [area, pointed].map((one) => atlas.areas.indexOf(one)), [area, pointed]);
  useEffect(() => paint(penOf(base.current, sight), atlas, shades, scale, sight), [atlas, shades, scale, sight]);
  useEffect(() => {
    const pen = penOf(marks.current, sight);
    for (const [at, width] of [
      [hovered, 2],
      [chosen, 4],
    ].filter(([own]) => own >= 0)) {
      atlas.trace(pen, at, sight.radius + 4 / sight.zoom);
      Object.assign(pen, { strokeStyle: "#fff", lineWidth: (width + 4) / sight.zoom }).stroke();
      Object.assign(pen, { strokeStyle: "#000", lineWidth: width / sight.zoom }).stroke();
    }
  }, [chosen, hovered, sight]);

  const unitOf = (event) => WIDTH / sight.zoom / event.currentTarget.clientWidth;
  const areaAt = (event) =>
    atlas.areas[atlas.under(sight.left + unitOf(event) * event.offsetX, sight.top + unitOf(event) * event.offsetY)];
  const pointer = {
    onPointerDown(event) {
      press.current = { ...sight, from: [event.clientX, event.clientY], moved: false };
      event.currentTarget.setPointerCapture(event.pointerId);
    },
    onPointerMove(event) {
      const start = press.current;
      if (!start) return tell.point(areaAt(event) ?? null);
      const [across, down] = [event.clientX - start.from[0], event.clientY - start.from[1]];
      start.moved ||= Math.hypot(across, down) > STEADY;
      start.to = sightText(start.zoom, start.x - unitOf(event) * across, start.y - unitOf(event) * down);
      if (start.moved) setDragged(start.to);
    },
    onPointerUp(event) {
      if (press.current?.moved) tell.look(press.current.to);
      else if (press.current && areaAt(event) !== undefined) tell.choose(areaAt(event));
    },
    onLostPointerCapture() {
      press.current = null;
      setDragged(null);
    },
    onPointerLeave: () => tell.point(null),
  };
  function pan(event) {
    if (!ARROWS[event.key] || sight.zoom === 1) return;
    event.preventDefault();
    const [across, down] = ARROWS[event.key].map((sign) => (sign * WIDTH) / sight.zoom / 4);
    tell.look(sightText(sight.zoom, sight.x + across, sight.y + down));
  }
  function zoomBy(times) {
    const [x, y] = chosen < 0 ? [sight.x, sight.y] : atlas.points.subarray(2 * chosen);
    tell.look(sightText(sight.zoom * times, x, y));
  }

  const read = hovered < 0 ? chosen : hovered;
  const size = { width: SHARPNESS * WIDTH, height: Math.round(SHARPNESS * atlas.height) };
  return html`<figure class="map" aria-busy=${busy}>
    <div class="row">
      <b>${title}</b>
      <${Step} off=${sight.zoom >= MOST_ZOOM} run=${() => zoomBy(2)}>Zoom in<//>
      <${Step} off=${sight.zoom === 1} run=${() => zoomBy(0.5)}>Zoom out<//>
    </div>
    <div class="layers ${sight.zoom > 1 ? "zoomed" : ""}" role="img" tabindex=${sight.zoom > 1 ? 0 : undefined} onKeyDown=${pan}
      aria-label="Map. ${title}. The table has the same figures. Once it is zoomed, the arrow keys move it.">
      <canvas ref=${base} ...${size} />
      <canvas ref=${marks} ...${size} ...${pointer} />
    </div>
    <figcaption>
      <p class="readout">
        ${
          read < 0
            ? "Choose an area for its profile."
            : html`<b><${AreaName} area=${atlas.areas[read]} name=${atlas.names?.[read]} /></b>: ${format(Number.isNaN(shades.values[read]) ? null : shades.values[read])}`
        }
      </p>
      <${Legend} ...${{ scale, shades, withheld }} marks=${atlas.anyOutline ? "Hatched" : "Crosses"} />
    </figcaption>
  </figure>`;
}
