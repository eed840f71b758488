// What every view is made of. Preact sets text as text, so nothing that a user typed becomes markup.

import { reworded } from "./words.js";

export const html = htm.bind(preact.h);
export const { useEffect, useId, useMemo, useRef, useState } = preactHooks;

/**
 * The answer for these dependencies, and never one for earlier ones.
 * @template T @param {() => Promise<T>} load @param {unknown[]} dependencies
 * @returns {{value?: T, error?: Error}}
 */
export function useAnswer(load, dependencies) {
  const asked = useMemo(() => ({}), dependencies);
  const [answer, setAnswer] = useState({ asked: {} });
  useEffect(() => {
    let wanted = true;
    load()
      .then(
        (value) => ({ value }),
        (error) => ({ error }),
      )
      .then((outcome) => wanted && setAnswer({ asked, ...outcome }));
    return () => {
      wanted = false;
    };
  }, [asked]);
  return answer.asked === asked ? /** @type {{}} */ (answer) : {};
}

/** The API's advice, with the names that the page's controls have. @param {string} message */
export const inPageWords = (message) => reworded(message).text;

export const Alert = ({ error }) => error && html`<p class="fault" role="alert">${error.message}</p>`;

export const Waiting = ({ error }) => (error ? html`<${Alert} error=${error} />` : html`<p role="status">Loading…</p>`);

/** Takes the focus, so that a keyboard or a screen reader starts each view from its top. */
export function Heading({ text }) {
  const own = useRef(/** @type {HTMLElement | null} */ (null));
  useEffect(() => {
    document.title = `${text} · smallarea`;
    own.current?.focus({ preventScroll: true });
  }, [text]);
  return html`<h1 tabindex="-1" ref=${own}>${text}</h1>`;
}

/** A button whose work takes time, and may be refused. */
export function Action({ run, children, ...attributes }) {
  const [state, setState] = useState(/** @type {{busy?: boolean, error?: Error}} */ ({}));
  function start() {
    if (state.busy) return;
    setState({ busy: true });
    run().then(
      () => setState({}),
      (error) => setState({ error }),
    );
  }
  return html`<button type="button" aria-disabled=${!!state.busy} onClick=${start} ...${attributes}>${children}</button>
    <${Alert} error=${state.error} />`;
}

const Remarks = ({ id, hint, faults }) =>
  html`<div id=${id}>
    ${hint && html`<p class="hint">${hint}</p>`}
    ${faults?.map((fault) => html`<p class="fault" role="alert">${inPageWords(fault.detail)}</p>`)}
  </div>`;

/** A list if it has `options`, each a value or a value and its words; else a box to type in. */
export function Field({ label, value, set, options, hint, faults, live, ...attributes }) {
  const id = useId();
  const shared = {
    id,
    "aria-describedby": `${id}-remarks`,
    "aria-invalid": !!faults?.length,
    [live || !options ? "onInput" : "onChange"]: (event) => set(event.target.value),
    ...attributes,
  };
  const pairs = options?.map((option) => (Array.isArray(option) ? option : [option, option]));
  return html`<div class="field">
    <label for=${id}>${label}</label>
    ${
      pairs
        ? html`<select ...${shared} value=${value ?? ""}>
            ${pairs.map(([own, words]) => html`<option value=${own}>${words}</option>`)}
          </select>`
        : html`<input ...${shared} ...${live ? { value } : { defaultValue: value ?? "" }} />`
    }
    <${Remarks} id=${`${id}-remarks`} hint=${hint} faults=${faults} />
  </div>`;
}

export const Tick = ({ label, value, set, ...attributes }) =>
  html`<label class="tick">
    <input type="checkbox" checked=${!!value} onChange=${(event) => set(event.target.checked)} ...${attributes} />
    ${label}
  </label>`;

/** Not `disabled`, which would drop the keyboard's focus at the last step. */
export const Step = ({ off, run, children }) =>
  html`<button type="button" aria-disabled=${off} onClick=${() => off || run()}>${children}</button>`;

export const Pager = ({ offset, size, total, set }) =>
  total > size &&
  html`<p class="row">
    <${Step} off=${offset === 0} run=${() => set(offset - size)}>Previous<//>
    <span>${whole(offset + 1)} to ${whole(Math.min(offset + size, total))} of ${whole(total)}</span>
    <${Step} off=${offset + size >= total} run=${() => set(offset + size)}>Next<//>
  </p>`;

/** A table that scrolls sideways on a phone, and by keyboard. */
export const Scroll = ({ label, children }) =>
  html`<section class="scroll" tabindex="0" aria-label=${label}><table>${children}</table></section>`;

/** @param {number | null} value */
export const whole = (value) => (value === null ? "–" : Math.round(value).toLocaleString("en"));

/** @param {string} moment */
export const when = (moment) => new Date(moment).toLocaleString(undefined, { dateStyle: "medium", timeStyle: "short" });
