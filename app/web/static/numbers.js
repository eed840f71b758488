// Figures as people read them.

import { html } from "./ui.js";

/** @param {number | null} value */
export const percent = (value) => (value === null ? "–" : `${(100 * value).toFixed(1)}%`);

/** A chance comes from a few hundred draws, which cannot show it to be 0 or 1. @param {number | null} value */
export const chance = (value) =>
  value === null ? "–" : value < 0.01 ? "under 1%" : value > 0.99 ? "over 99%" : `${Math.round(100 * value)}%`;

/** With the decimals that give a typical figure three digits. @param {number | null} typical */
export function numberFormat(typical, signed = false) {
  const digits = Math.min(Math.max(2 - Math.floor(Math.log10(Math.abs(typical || 1))), 0), 12);
  const format = new Intl.NumberFormat("en", {
    minimumFractionDigits: digits,
    maximumFractionDigits: digits,
    signDisplay: signed ? "exceptZero" : "negative",
  });
  return (/** @type {number | null} */ value) => (value === null ? "–" : format.format(value));
}

/** @param {string} measure @param {number | null} typical */
export const measureFormat = (measure, typical) =>
  ({ cv: percent, chance })[measure] ?? numberFormat(typical, measure !== "estimate");

export const range = (number, lower, upper) => (lower === null ? "–" : `${number(lower)} to ${number(upper)}`);

/** @param {JobRequest} request */
export const intervalName = ({ confidence }) => `${+(100 * confidence).toPrecision(6)}% interval`;

/** @param {string | null} grade */
export const badge = (grade) => (grade ? html`<span class="badge ${grade}">${grade}</span>` : "–");

export const AreaName = ({ area, name }) => (name && name !== area ? html`${name} <small>${area}</small>` : area);

/** @param {string} text */
export const capital = (text) => text.charAt(0).toUpperCase() + text.slice(1);
