// The map's classes of colour. They are made of the values that were sent, so a withheld one moves none.

import { percent } from "./numbers.js";

// Viridis, and purple to orange: both keep their order for every kind of colour blindness.
const ORDERED = ["#440154", "#443983", "#31688e", "#21918c", "#35b779", "#90d743", "#fde725"];
const TWO_SIDED = ["#542788", "#998ec3", "#d8daeb", "#fbf6e9", "#fee0b6", "#f1a340", "#b35806"];
const PRECISION = ["#1f5490", "#8fb8e0", "#f2c14e", "#9c2a00"];
const CHANCES = [0.05, 0.2, 0.4, 0.6, 0.8, 0.95];
/** The share of values at each end that the outer classes take. */
const FAR_OUT = 0.01;

/** @typedef {{colours: string[], breaks: number[], labels: string[], pale?: boolean}} Scale A class holds its upper break. */

/** @param {Float64Array[]} values @param {string} measure @param {any} rule The release rule. @returns {Scale} */
export function scaleOf(values, measure, rule, format) {
  if (measure === "cv") {
    const scale = classes(PRECISION, [rule.release_cv / 2, rule.release_cv, rule.caution_cv], percent);
    const limits = ["", " (limit for release)", " (limit for caution)", ""];
    return rule.name === "cv" ? { ...scale, labels: scale.labels.map((label, at) => label + limits[at]) } : scale;
  }
  if (measure === "chance") return classes(TWO_SIDED, CHANCES, (value) => `${Math.round(100 * value)}%`);
  const sorted = new Float64Array(values.flatMap((own) => Array.from(own.filter(Number.isFinite)))).sort();
  if (!sorted.length) return { colours: [], breaks: [], labels: [] };
  const cut = Math.floor(sorted.length * FAR_OUT);
  let [low, high, colours] = [sorted[cut], sorted[sorted.length - 1 - cut], ORDERED];
  if (low === high) [low, high] = [sorted[0], sorted[sorted.length - 1]];
  if (measure !== "estimate") [low, high, colours] = [Math.min(low, -high), Math.max(-low, high), TWO_SIDED];
  if (low === high) return { colours: [colours[3]], breaks: [], labels: [format(low)], pale: colours === TWO_SIDED };
  const breaks = colours.slice(1).map((_, at) => low + ((at + 1) * (high - low)) / colours.length);
  const distinct = new Set(breaks.map(format)).size === breaks.length;
  const decimals = Math.min(Math.max(1 - Math.floor(Math.log10(high - low)), 0), 20);
  return classes(colours, breaks, distinct ? format : (value) => value.toFixed(decimals));
}

function classes(colours, breaks, format) {
  const between = breaks.slice(1).map((upper, at) => `${format(breaks[at])} to ${format(upper)}`);
  const labels = [`up to ${format(breaks[0])}`, ...between, `over ${format(breaks.at(-1))}`];
  return { colours, breaks, labels, pale: colours === TWO_SIDED };
}

/** @param {Scale} scale @param {number} value */
export function colourOf({ colours, breaks }, value) {
  let at = 0;
  while (value > breaks[at]) at++;
  return colours[at];
}
