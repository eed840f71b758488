// One of a job's tables: drop or choose its file, see how it was read, and correct that.

import { call, upload } from "./api.js";
import { Action, Alert, Field, html, Scroll, useId, useRef, useState, whole } from "./ui.js";

const CORRECTIONS = {
  missing: ["Codes for no answer", "As -9,-8 for every column, or income:-9; age:999"],
  zero: ["Marks for zero", "As count:-"],
  decimal: ["Decimal mark", "", ["", ".", ","]],
  separator: ["Separator", "", ["", "comma", "semicolon", "tab", "space", "|"]],
  encoding: ["Encoding", "Such as utf-8 or cp1250"],
  sheet: ["Sheet, or file in a zip"],
  header_row: ["Row of the column names"],
  skip_rows: ["Rows of labels under them"],
  footer_rows: ["Rows of notes at the end"],
};
const GUESSES = { encoding: "encoding", separator: "separator", decimal: "decimal mark", sheet: "sheet" };

/** @param {{dataset: Dataset}} props */
export function Detected({ dataset: { detected, columns, rows, name } }) {
  const guesses = Object.entries(GUESSES).filter(([guess]) => detected[guess]);
  const read = guesses.map(([guess, words]) => `, ${words} “${detected[guess].replace("\t", "tab")}”`).join("");
  return html`<p class="hint">${whole(rows)} rows of ${detected.format}${read}.</p>
    ${detected.notes.map((note) => html`<p class="note">${note}</p>`)}
    <details>
      <summary>${columns.length} columns</summary>
      <${Scroll} label=${`Columns of ${name}`}>
        <thead><tr><th>Column</th><th>Holds</th><th>Missing</th></tr></thead>
        <tbody>
          ${columns.map((one) => html`<tr><th>${one.name}</th><td>${one.type}</td><td>${whole(one.missing)}</td></tr>`)}
        </tbody>
      <//>
    </details>`;
}

export function TableSlot({ role, title, hint, dataset, earlier, set, faults }) {
  const id = useId();
  const own = useRef(/** @type {{file?: File, id?: string, options: Record<string, string>}} */ ({ options: {} }));
  const [state, setState] = useState(/** @type {{done?: number, error?: Error}} */ ({}));

  /** @param {File | undefined} file @param {boolean} again Whether this replaces a reading of the same file. */
  async function send(file, again) {
    if (!file || state.done !== undefined) return;
    const [replaced, options] = again ? [own.current.id, own.current.options] : [undefined, Object.create(null)];
    own.current = { file, id: replaced, options };
    setState({ done: 0 });
    try {
      const lists = { missing: options.missing?.split(/; */), zero: options.zero?.split(/; */) };
      const stored = await upload(file, { ...options, ...lists }, (done) => setState({ done }));
      own.current.id = stored.id;
      set(stored);
      setState({});
      // It stays if a job is still using it.
      if (replaced) await call(`datasets/${replaced}`, { method: "DELETE" }).catch(() => {});
    } catch (error) {
      if (!again) set(undefined);
      setState({ error: /** @type {Error} */ (error) });
    }
  }

  function reuse(chosen) {
    own.current = { options: {} };
    setState({});
    set(earlier.find((one) => one.id === chosen));
  }

  const correct = (/** @type {[string, any[]]} */ [name, [label, example, options]]) =>
    html`<${Field} label=${label} hint=${example} options=${options} name=${name} value=${own.current.options[name]}
      set=${(value) => Object.assign(own.current.options, { [name]: value })} />`;
  const listed = [...(dataset ? [dataset] : []), ...earlier.filter((one) => one.id !== dataset?.id)];
  const names = listed.map((one) => [one.id, `${one.name} (${whole(one.rows)} rows)`]);
  return html`<section class="slot" id=${role} aria-labelledby=${id}
    onDrop=${(event) => send(event.dataTransfer.files[0], false)}>
    <h3 id=${id}>${title}</h3>
    <p class="hint">${hint}</p>
    <label class="drop">
      Drop a file here, or <u>choose one</u>
      <input type="file" class="unseen" onChange=${(event) => {
        send(event.target.files[0], false);
        event.target.value = "";
      }} />
    </label>
    ${
      state.done !== undefined &&
      html`<label class="hint">${state.done < 1 ? "Uploading" : "Reading"} <progress value=${state.done} /></label>`
    }
    <${Alert} error=${state.error} />
    ${(names.length > 0 || faults) && html`<${Field} label="Uploaded" value=${dataset?.id} set=${reuse} faults=${faults} options=${[["", "None"], ...names]} />`}
    ${dataset && html`<${Detected} dataset=${dataset} />`}
    ${dataset && !own.current.file && html`<p class="hint">To correct how it was read, drop the file again.</p>`}
    ${
      own.current.file &&
      html`<details key=${own.current.file} class="corrections" open=${state.error ? true : undefined}>
        <summary>Correct how it is read</summary>
        ${Object.entries(CORRECTIONS).map(correct)}
        <${Action} run=${() => send(own.current.file, true)}>Read it again<//>
      </details>`
    }
  </section>`;
}
