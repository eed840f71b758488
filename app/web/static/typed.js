// Between what is typed and the request's values. What cannot be read stays as it was typed, and is then asked for again.

import { perCent } from "./questions.js";
import { isObject, listOf } from "./schema.js";

const PLAIN = /^[-+]?(\d+\.?\d*|\.\d+)(e[-+]?\d+)?$/i;
const GROUPED = /^[-+]?[1-9]\d{0,2}([,\s'’]\d{3})+(\.\d*)?$/;
const DECIMAL_COMMA = /^[-+]?(\d+|[1-9]\d{0,2}([.\s'’]\d{3})+),\d+$/;
/** Twelve thousand to some, and twelve to others. */
const DOUBTFUL = /^[-+]?[1-9]\d{0,2}\.\d\d0$/;
const EMPTY_CELL = "(empty)";

/** As 10885, 10,885, 10 885 or 0,6. @param {string} typed */
function number(typed) {
  const text = typed.trim().replace("−", "-");
  let plain = text;
  if (GROUPED.test(text)) plain = text.replace(/[,\s'’]/g, "");
  else if (DECIMAL_COMMA.test(text)) plain = text.replace(/[.\s'’]/g, "").replace(",", ".");
  return PLAIN.test(plain) && Number.isFinite(+plain) && !DOUBTFUL.test(text) ? +plain : text;
}

/** 30% as 0.3. @param {string} text */
function fraction(text) {
  const points = text.trim().endsWith("%") && number(text.trim().slice(0, -1));
  return typeof points === "number" ? +(points / 100).toPrecision(12) : undefined;
}

/** A comma between digits separates only in 0.1,0.2: 1,2 could be one number or two. @param {string} text */
function numbers(text) {
  const parts = text.split(/,?[\s;]+|,$/).filter(Boolean);
  const split = parts.flatMap((part) =>
    part.includes(".") && typeof number(part) !== "number" ? part.split(",") : part,
  );
  const read = split.map((part) =>
    /^[-+]?[1-9]\d*,\d+$/.test(part) && !GROUPED.test(part) ? part : (fraction(part) ?? number(part)),
  );
  return read.every((one) => typeof one === "number") ? read : text;
}

/** @param {string} text */
function line(text) {
  const share = fraction(text);
  return share === undefined ? number(text) : { share_of_median: share };
}

/** One number, or lines such as North = 0.17. @param {string} text */
function figures(text) {
  if (!text.includes("=")) return text.trim() ? number(text) : {};
  const lines = text.split("\n").filter((one) => one.trim());
  const pairs = lines.map((one) => [one.replace(/=?[^=]*$/, "").trim(), number(one.replace(/.*=/, ""))]);
  const distinct = new Set(pairs.map(([name]) => name)).size === pairs.length;
  return distinct && pairs.every(([name, value]) => name && typeof value === "number")
    ? Object.fromEntries(pairs)
    : text;
}

/** @param {string} text */
const texts = (text) =>
  text
    .split(";")
    .map((part) => part.trim())
    .filter(Boolean);

/** @param {string} text */
function json(text) {
  try {
    return JSON.parse(text);
  } catch {
    return text;
  }
}

/** @param {any} value */
const plain = (value) => (isObject(value) ? JSON.stringify(value) : `${value ?? ""}`);

/** For each kind of field: how its text is read and written, and what to say of text that was not read. */
export const TYPED = {
  text: { parse: (text) => text.trim(), show: plain },
  texts: { parse: (text) => (text.includes(";") ? texts(text) : text.trim()), show: (all) => listOf(all).join("; ") },
  number: { parse: number, show: plain, advice: "Write a number, such as 0.25 or 10,885." },
  numbers: {
    parse: numbers,
    show: (all) => listOf(all).map(plain).join(", "),
    advice: "Write numbers with a comma and a space between them, as 0.15, 0.2.",
  },
  line: {
    parse: line,
    show: (value) => (value?.share_of_median === undefined ? plain(value) : perCent(value.share_of_median)),
    advice: "Write an amount such as 10,885, or a share of the median such as 60%.",
  },
  either: {
    parse: figures,
    show: (value) =>
      isObject(value)
        ? Object.entries(value)
            .map(([name, figure]) => `${name} = ${figure}`)
            .join("\n")
        : plain(value),
    advice: "Write each name once, on a line of its own, with = and its number.",
  },
  cells: {
    parse: (text) => texts(text).map((cell) => (cell === EMPTY_CELL ? null : cell)),
    show: (cells) =>
      listOf(cells)
        .map((cell) => cell ?? EMPTY_CELL)
        .join("; "),
  },
  json: { parse: json, show: (value) => (typeof value === "string" ? value : (JSON.stringify(value) ?? "")) },
};
