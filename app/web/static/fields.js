// The form's fields on screen: which are in view, which are in folds, and what each can choose from.

import { Control, ShareOffer } from "./controls.js";
import { columnOf, columnsFor, namesOf, renamed, tablesOfAreas } from "./guesses.js";
import { isEmpty, isObject, listOf, pathOfRole, valueAt } from "./schema.js";
import { TableSlot } from "./table-slot.js";
import { TYPED } from "./typed.js";
import { html } from "./ui.js";
import { reworded } from "./words.js";

const FOLDS = {
  design: "Survey design",
  levels: "Levels, subgroups and periods",
  rows: "Rows and names of columns",
  further: "Further figures",
  benchmark: "Benchmarks",
  validation: "Validation",
  method: "Method",
  map: "Map and neighbours",
  release: "Errors and release",
  other: "Other",
};

/** @param {FormField} field */
const isOfMethods = (field) =>
  [...field.items, ...(field.holder?.forms ?? [])].some((form) => form.properties?.name?.const);

/** @param {FormView} view @param {FormField} field @returns {string[][]} Each value, with its words. */
function optionsOf({ request, tables, methods, asked }, field) {
  const twice = (names) => names.map((name) => [name, name]);
  if (field.kind === "names") return twice(namesOf(tables[/** @type {Role} */ (field.role)]));
  const own = renamed(tables, request);
  if (field.role) return twice(namesOf(own[field.role]));
  if (field.columns) {
    const { area, outcome } = request.columns;
    const taken = field.kind === "ticks" ? [area, outcome].flat() : [];
    return twice(columnsFor(field.columns, own, request).filter((name) => !taken.includes(name)));
  }
  if (isOfMethods(field) && field.values.includes(methods[0].name)) {
    const target = (request.target ?? "proportion").replace("categories", "proportion");
    const suited = methods.filter(
      (one) => one.targets.includes(target) && (asked.source !== "direct" || one.takes_areas),
    );
    return twice(suited.map((one) => one.name));
  }
  const words = new Map(field.choices);
  const plain = (value) => `${value}`.replaceAll("_", " ").replace(/^./, (first) => first.toUpperCase());
  return field.values.length ? field.values.map((one) => [one, words.get(one) ?? plain(one)]) : (field.choices ?? []);
}

/** @param {FormView} view @param {string} role */
const titleOfTable = (view, role) => view.fields.find(({ path }) => path === pathOfRole(role))?.title;

/** @param {FormView} view @param {FormField} field */
const titleOf = (view, field) => (field.role ? `${field.title} in “${titleOfTable(view, field.role)}”` : field.title);

/** @param {FormView} view @param {FormField} field */
function helpOf(view, field) {
  const value = valueAt(view.request, field.path);
  if (field.path === "method.name")
    return view.methods.find((one) => one.name === (value ?? field.default))?.when_to_use;
  const idle = field.role ? isEmpty(value) : field.kind === "either" && field.values.includes(value ?? field.default);
  return !idle && field.help && reworded(field.help, { fields: view.fields, near: field.path }).text;
}

/** @param {FormView} view @param {FormField} field */
export function control(view, field) {
  const { path } = field;
  const [value, faults] = [valueAt(view.request, path), view.faultsAt(path)];
  if (field.kind === "dataset")
    return html`<${TableSlot} key=${`${view.asked.source} ${path}`} ...${{ field, faults }} id=${value} ...${view.slots} />`;
  function takeShare(share) {
    // Only a distribution has such a line, and its head count is the share under it.
    if (path === "below") view.edit({ below: null, target: "distribution", indicators: ["head_count"], line: share });
    else view.edit({ line: share });
  }
  return html`<${Control} key=${path} field=${{ ...field, title: titleOf(view, field) }} ...${{ value, faults }}
    set=${(given) => view.edit({ [path]: given })} options=${optionsOf(view, field)} help=${helpOf(view, field)}
    guessed=${view.isGuess(path)}>
    ${["line", "below"].includes(path) && html`<${ShareOffer} value=${value} take=${takeShare} />`}
  <//>`;
}

/** For each table that calls the area's column otherwise: the part of `rename` that says so. @param {FormView} view */
function aliases(view) {
  const { request, tables } = view;
  const { area } = request.columns;
  const lacking = tablesOfAreas(tables, request).filter(
    (role) => typeof area === "string" && !columnOf(tables[role], area),
  );
  return lacking.map((role) => {
    const names = Object.entries(request.rename?.[role] ?? {});
    const others = names.filter(([, to]) => to !== area);
    const set = (own) =>
      view.edit({ [`rename.${role}`]: Object.fromEntries([...others, ...(own ? [[own, area]] : [])]) });
    const field = {
      kind: "choice",
      path: `area.${role}`,
      required: true,
      title: `Area in “${titleOfTable(view, role)}”`,
    };
    return html`<${Control} key=${field.path} ...${{ field, set }} value=${names.find(([, to]) => to === area)?.[0]}
      options=${namesOf(tables[role]).map((name) => [name, name])} faults=${[]} guessed=${view.isGuess(`rename.${role}`)}
      help=${`That file has no column “${area}”.`} />`;
  });
}

/** A value in a few words, for the fold that holds it. @param {FormView} view @param {FormField} field */
function inBrief(view, field) {
  const [value, title] = [valueAt(view.request, field.path), titleOf(view, field)];
  if (
    field.kind === "switch" ||
    (field.kind === "either" && field.forms.some((form) => form.properties) && isObject(value))
  )
    return value && title;
  if (isEmpty(value)) return undefined;
  const words = new Map(field.choices);
  const one = (own) => (typeof own === "boolean" ? (own ? "yes" : "no") : (words.get(own) ?? own?.name ?? own));
  const entry = ([name, own]) =>
    field.kind === "rows"
      ? `${name} is ${own?.not ? "not " : ""}${TYPED.cells.show(own?.not ?? own)}`
      : `${name} → ${own}`;
  const dataset = field.kind === "dataset" && (view.slots.datasets[value]?.name ?? "deleted");
  return `${title}: ${dataset || (isObject(value) ? Object.entries(value).map(entry) : listOf(value).map(one)).join(", ")}`;
}

/** Every part but the question, the files and the name. A guess stays in view, wherever it belongs. @param {{view: FormView}} props */
export function Fields({ view }) {
  const isPinned = ({ path, part }) => part in FOLDS && path.startsWith("columns.") && view.guessed.includes(path);
  const shown = view.shown.filter(({ path }) => path !== "target");
  const of = (part) => shown.filter((field) => (isPinned(field) ? "main" : field.part) === part);
  const grid = (fields) => {
    const narrowFirst = [...fields].sort((one, other) => +(one.kind === "ticks") - +(other.kind === "ticks"));
    const controls = narrowFirst.flatMap((one) => [
      control(view, one),
      ...(one.path === "columns.area" ? aliases(view) : []),
    ]);
    return html`<div class="fields">${controls}</div>`;
  };
  function fold([part, title]) {
    const held = of(part)
      .map((field) => inBrief(view, field))
      .filter(Boolean);
    const faulty = of(part).some(({ path }) => view.faultsAt(path).length);
    return (
      of(part).length > 0 &&
      html`<details key=${part} class="fold" id=${`fold-${part}`}>
        <summary>
          <span>${title}</span>${faulty && html` <span class="wanting">needs a change</span>`}
          ${held.length > 0 && html` <span class="holds">${held.join(" · ")}</span>`}
        </summary>
        ${grid(of(part))}
      </details>`
    );
  }
  return html`${grid(of("figure"))}
    ${
      of("precision").length > 0 &&
      html`<h3>How precise the estimates are</h3>
        <p class="hint">One measure is enough. To give another, set the one in use to None.</p>
        ${grid(of("precision"))}`
    }
    <h3>Areas and covariates</h3>
    ${grid(of("main"))}
    <h3>If you need more</h3>
    <div class="folds">${Object.entries(FOLDS).map(fold)}</div>`;
}
