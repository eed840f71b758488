// The frame of the page: the key, the menu, and which view the address asks for.

import { call, hasKey, keyWasRefused, setKey } from "./api.js";
import { Comparison, JobView } from "./job.js";
import { Datasets, Jobs } from "./lists.js";
import { NewJob } from "./new-job.js";
import { Field, Heading, html, useEffect, useState } from "./ui.js";

const MENU = { new: "New job", jobs: "Jobs", datasets: "Datasets" };

function SignIn() {
  const [faults, setFaults] = useState(/** @type {Fault[]} */ ([]));
  function submit(event) {
    event.preventDefault();
    const key = event.target.querySelector("input").value.replace(/[^!-~]/g, "");
    call("methods", { key }).then(
      () => setKey(key),
      (refusal) => setFaults(refusal.faults),
    );
  }
  return html`<form class="narrow" method="post" onSubmit=${submit}>
    <${Heading} text="Estimates for small areas" />
    <p>Turn a survey and a census into figures for every area, with errors that you can publish.</p>
    ${keyWasRefused() && html`<p class="note" role="alert">Your key has been revoked, or has expired. Enter another of your agency's, and you will be back where you were.</p>`}
    <${Field} label="Your agency's key" data-name="key" type="password" autocomplete="off" required set=${() => setFaults([])}
      faults=${faults} hint="It is kept in this tab until you close it." />
    <button class="main" type="submit">Continue</button>
    <p class="hint">No key? Whoever runs the service gets one with <code>smallarea keys create my-agency</code>.</p>
  </form>`;
}

/** @param {string} view @param {string[]} ids */
function viewOf(view, ids) {
  if (view === "jobs") return html`<${Jobs} />`;
  if (view === "datasets") return html`<${Datasets} />`;
  if (view === "job" && ids.length) return html`<${JobView} id=${ids[0]} />`;
  if (view === "compare" && ids.length === 2) return html`<${Comparison} ids=${ids} />`;
  return html`<${NewJob} from=${ids[0]} />`;
}

function Page() {
  const [, redraw] = useState({});
  useEffect(() => {
    for (const event of ["hashchange", "keychange"]) addEventListener(event, () => redraw({}));
    // A file that misses its place would otherwise replace the page.
    for (const event of ["dragover", "drop"]) addEventListener(event, (own) => own.preventDefault());
  }, []);
  // What follows a question mark is the view's own.
  const [path] = location.hash.slice(1).split("?");
  const [view, ...rest] = path.split("/");
  const ids = rest.filter((id) => /^[0-9a-f]+$/.test(id));
  const link = ([name, words]) =>
    html`<a href="#${name}" aria-current=${name === (view || "new") && "page"}>${words}</a>`;
  return html`<header>
      <b>smallarea</b>
      <nav aria-label="Views">${hasKey() && Object.entries(MENU).map(link)} <a href="docs">API</a></nav>
      ${hasKey() && html`<button type="button" onClick=${() => setKey(null)}>Forget the key</button>`}
    </header>
    <main key=${path}>${hasKey() ? viewOf(view, ids) : html`<${SignIn} />`}</main>`;
}

preact.render(html`<${Page} />`, document.body);
