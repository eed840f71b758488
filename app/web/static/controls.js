// A control for each kind of field. Each shows the request's value, and keeps none of its own.

import { perCent } from "./questions.js";
import { isEmpty, isObject, listOf } from "./schema.js";
import { TYPED } from "./typed.js";
import { html, Tick, useId, useState } from "./ui.js";

const OWN = "(own)";

const same = (one, other) => (isEmpty(one) && isEmpty(other)) || JSON.stringify(one) === JSON.stringify(other);

/** What is typed stands until the focus leaves. Then the box shows how it was read. */
function Box({ value, set, reading, tag = "input", ...attributes }) {
  const [typed, setTyped] = useState(/** @type {{text: string, value: unknown} | undefined} */ (undefined));
  function onInput({ target: { value: text } }) {
    setTyped({ text, value: reading.parse(text) });
    set(reading.parse(text));
  }
  return html`<${tag} value=${typed && same(typed.value, value) ? typed.text : reading.show(value)} onInput=${onInput}
    onBlur=${() => setTyped(undefined)} autocomplete="off" ...${attributes} />`;
}

/** The value is always among the options, even if it is no longer offered. */
function List({ value, set, options, ...attributes }) {
  const own = `${value ?? ""}`;
  const all = options.some(([one]) => one === own) ? options : [...options, [own, `${own} (not on offer)`]];
  return html`<select value=${own} onChange=${(event) => set(event.target.value)} ...${attributes}>
    ${all.map(([one, words]) => html`<option key=${one} value=${one}>${words}</option>`)}
  </select>`;
}

const Remove = ({ what, run }) =>
  html`<button type="button" class="plain" aria-label=${`Remove ${what}`} onClick=${(event) => {
    event.target.closest(".field").querySelector(":scope > select")?.focus();
    run();
  }}>Remove</button>`;

const Choice = ({ field, value, set, options, shared }) =>
  html`<${List} ...${shared} value=${value ?? field.default} set=${set}
    options=${field.default ? options : [["", field.required ? "Choose" : "None"], ...options]} />`;

/** One column, or several. */
function Columns({ field, value, set, options, shared }) {
  const [adding, setAdding] = useState(false);
  const names = listOf(value);
  const rows = adding || !names.length ? [...names, ""] : names;
  function change(at, name) {
    const all = rows.with(at, name).filter(Boolean);
    setAdding(false);
    set(all.length > 1 ? all : all[0]);
  }
  const list = (name, at) =>
    html`<${List} ...${at ? { name: `${field.path}.${at}`, "aria-label": `${field.title} ${at + 1}` } : shared}
      value=${name} set=${(chosen) => change(at, chosen)}
      options=${[["", rows.length > 1 && name ? "None" : "Choose"], ...options.filter(([one]) => one === name || !names.includes(one))]} />`;
  return html`${rows.map(list)}
    ${names.length > 0 && html`<button type="button" class="plain another" aria-label=${`Add another column to ${field.title}`} onClick=${() => setAdding(true)}>Add another</button>`}`;
}

/** A constant, or else figures of the user's own: typed here, or in the fields that this one holds. */
function Either({ field, value, set, options, shared }) {
  const own = value !== undefined && !field.values.includes(value);
  const usual = isObject(field.default) ? [["", `The usual (${TYPED.either.show(field.default)})`]] : [];
  const choose = (chosen) => set(chosen === OWN ? (usual.length ? field.default : {}) : chosen);
  return html`<${List} ...${shared} value=${own ? OWN : (value ?? (usual.length ? "" : field.default))} set=${choose}
      options=${[...usual, ...options, [OWN, "Figures of your own"]]} />
    ${
      own &&
      !field.forms.some((form) => form.properties) &&
      html`<${Box} tag="textarea" rows="4" name=${`${field.path}.own`} aria-label=${`${field.title}: your figures`}
        aria-describedby=${shared["aria-describedby"]} value=${value} set=${set} reading=${TYPED.either} />`
    }`;
}

function Ticks({ value, set, options }) {
  const chosen = listOf(value);
  // A method that is named alone is stored as an object.
  const key = (one) =>
    !isObject(one) ? one : Object.keys(one).length === 1 && one.name ? one.name : JSON.stringify(one);
  const keys = chosen.map(key);
  const all = [...options, ...keys.filter((one) => !options.some(([own]) => own === one)).map((one) => [one, one])];
  const toggle = (one, on) => set(on ? [...chosen, one] : chosen.filter((other) => key(other) !== one));
  return html`<div class="ticks">
    ${all.map(([one, words]) => html`<${Tick} key=${one} label=${words} value=${keys.includes(one)} set=${(on) => toggle(one, on)} />`)}
    ${!all.length && html`<span class="hint">The files have no column for this.</span>`}
  </div>`;
}

/** Something for each of some columns: the values to keep, or a new name. */
function ByColumn({ field, value, set, options }) {
  const entries = Object.entries(value ?? {});
  function entry([column, own]) {
    const change = (given) => set({ ...value, [column]: given });
    const [name, cells] = [`${field.path}.${column}`, own?.not ?? own];
    const sided = (side, given) => change(side === "not" ? { not: given } : given);
    const side = own?.not ? "not" : "is";
    return html`<div class="entry" key=${column}>
      <span>${column}</span>
      ${
        field.kind === "names"
          ? html`<span>becomes</span>
            <${Box} name=${name} aria-label=${`New name of ${column}`} value=${own} set=${change} reading=${TYPED.text} />`
          : html`<${List} aria-label=${`How ${column} is matched`} name=${`${name}.side`} value=${side}
              set=${(chosen) => sided(chosen, cells)} options=${[["is", "is"], ["not", "is not"]]} />
            <${Box} name=${name} aria-label=${`Values of ${column}`} value=${cells} set=${(given) => sided(side, given)}
              reading=${TYPED.cells} />`
      }
      <${Remove} what=${column} run=${() => set(Object.fromEntries(entries.filter(([other]) => other !== column)))} />
    </div>`;
  }
  return html`${entries.map(entry)}
    <${List} name=${field.path} aria-label=${`${field.title}: add a column`} value=""
      set=${(column) => set({ ...value, [column]: field.kind === "names" ? "" : [] })}
      options=${[["", "Add a column"], ...options.filter(([one]) => !entries.some(([column]) => column === one))]} />`;
}

const Typed = ({ field, value, set, shared }) =>
  html`<${Box} ...${shared} value=${value} set=${set} reading=${TYPED[field.kind]}
    placeholder=${isEmpty(field.default) ? undefined : TYPED[field.kind].show(field.default)} />`;

const YES_OR_NO = [
  ["", "Not said"],
  ["true", "Yes"],
  ["false", "No"],
];
const YesOrNo = ({ value, set, shared }) =>
  html`<${List} ...${shared} value=${value} set=${(chosen) => set(chosen && chosen === "true")} options=${YES_OR_NO} />`;

const CONTROLS = { choice: Choice, columns: Columns, either: Either, ticks: Ticks, rows: ByColumn, names: ByColumn };

/** A line between 0 and 1 is more often a share of the median than an amount. */
export function ShareOffer({ value, take }) {
  const typed = typeof value === "string" ? TYPED.line.parse(value) : value;
  const share =
    typeof typed === "number" ? typed > 0 && typed < 1 && typed : typeof value === "string" && typed.share_of_median;
  return (
    !!share &&
    html`<p class="note">
      ${typeof value === "number" && `This is read as an amount of ${value}. `}
      <button type="button" class="plain" onClick=${(event) => {
        event.target.closest(".field").querySelector("input").focus();
        take({ share_of_median: share });
      }}>Use ${perCent(share)} of the median</button>
    </p>`
  );
}

export const Faults = ({ faults }) => faults.map((text) => html`<p class="fault" role="alert">${text}</p>`);

export const Guessed = () => html`<span class="guessed">guessed</span>`;

/** One field: its label, its control, its help and what is wrong with it. */
export function Control({ field, value, set, options, help, faults, guessed, children }) {
  const id = useId();
  const { kind, path, title } = field;
  const shared = { id, name: path, "aria-describedby": `${id}-remarks`, "aria-invalid": faults.length > 0 };
  const marks = { "data-path": path, "data-faulty": faults.length > 0 || undefined };
  const Own = kind === "tick" ? YesOrNo : (CONTROLS[kind] ?? Typed);
  const control = html`<${Own} ...${{ field, value, set, options, shared }} />`;
  const remarks = html`<div id=${`${id}-remarks`}>
    ${help && html`<p class="hint">${help}</p>`}${children}<${Faults} faults=${faults} />
  </div>`;
  if (kind === "switch" || (kind === "tick" && !field.nullable)) {
    const tick = (on) => set(kind === "tick" ? on : on ? {} : undefined);
    return html`<div class="field wide" ...${marks}>
      <${Tick} ...${shared} label=${title} value=${value ?? field.default} set=${tick} />${remarks}
    </div>`;
  }
  if (["ticks", "rows", "names"].includes(kind))
    return html`<fieldset class="field wide" name=${kind === "ticks" ? path : undefined} aria-describedby=${`${id}-remarks`} ...${marks}>
      <legend>${title} ${guessed && html`<${Guessed} />`}</legend>${control}${remarks}
    </fieldset>`;
  return html`<div class="field" ...${marks}>
    <label for=${id}>${title} ${guessed && html`<${Guessed} />`}</label>${control}${remarks}
  </div>`;
}

/** One of a few, each with its words and an example. */
export const Cards = ({ name, legend, value, set, options, faults = [], guessed }) =>
  html`<fieldset class="field" data-path=${name} data-faulty=${faults.length > 0 || undefined}>
    <legend class="unseen">${legend}</legend>
    <div class="cards">
      ${options.map(
        ([own, words, example]) => html`<label key=${own}>
          <input type="radio" name=${name} value=${own} checked=${own === value} onClick=${() => set(own)} />
          <span><b>${words}</b> ${guessed && own === value && html`<${Guessed} />`}<span class="hint">${example}</span></span>
        </label>`,
      )}
    </div>
    <${Faults} faults=${faults} />
  </fieldset>`;
