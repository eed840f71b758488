// One or two results: each one's verdict, map and profile of an area, with one set of switches and one table.

import { useAddress } from "./address.js";
import { get } from "./api.js";
import { atlasOf, shadesOf } from "./atlas.js";
import { Downloads } from "./downloads.js";
import { Revisions, Validation, Verdict } from "./evidence.js";
import { columnsFor, Figures } from "./figures.js";
import { AreaMap } from "./map.js";
import { capital, measureFormat } from "./numbers.js";
import { Profile } from "./profile.js";
import { scaleOf } from "./scales.js";
import { Field, html, Tick, useAnswer, useMemo, useState, Waiting } from "./ui.js";
import { keysInWords, keysOf, measureName, measuresOf, unitOf, usePart } from "./view.js";

const LEVELS = { area: "Areas", total: "Whole population" };

/** @param {{jobs: Job[], children?: any}} props The children stand under the verdicts. */
export function Explorer({ jobs, children }) {
  async function load() {
    const results = [];
    for (const job of jobs) results.push({ job, summary: await get(`jobs/${job.id}/summary`) });
    return results;
  }
  const { value, error } = useAnswer(load, []);
  return value ? html`<${Results} results=${value}>${children}<//>` : html`<${Waiting} error=${error} />`;
}

function Switches({ results, views, levels, measures, measure, address, change }) {
  const subgroups = results.flatMap(({ summary }) => summary.subgroups);
  const names = new Set(results.flatMap(({ summary }) => Object.keys(summary.keys)));
  function control(name) {
    const values = [...new Set(results.flatMap(({ summary }) => summary.keys[name] ?? []))];
    const shown = views.map((view) => view.keys[name]).filter((value) => value !== undefined);
    const value = shown.find((own) => own === address.get(`key.${name}`)) ?? shown[0];
    const set = (own) =>
      change(own ? { [`key.${name}`]: own } : Object.fromEntries(subgroups.map((one) => [`key.${one}`, null])));
    const options = [...(subgroups.includes(name) ? [["", "All together"]] : []), ...values];
    return html`<${Field} key=${name} label=${capital(name)} ...${{ name, value, options, set }} />`;
  }
  const withheld = views[0].blank_suppressed;
  return html`<div class="fields switches">
      <${Field} label="Level" name="level" value=${views[0].level} options=${levels.map((level) => [level, LEVELS[level] ?? level])}
        set=${(level) => change({ level: level === "area" ? null : level, area: null, page: null })} />
      ${[...names].map(control)}
      ${measures.length > 1 && html`<${Field} label="Show" name="measure" value=${measure} options=${measures} set=${(own) => change({ measure: own })} />`}
    </div>
    <p class="row">
      <${Tick} label="Withhold suppressed figures" value=${withheld} set=${(on) => change({ withhold: on ? null : "no" })} />
      <span class=${withheld ? "hint" : "badge confidential"}>${withheld ? "On screen and in every download." : "This view is confidential: it can give respondents away."}</span>
    </p>`;
}

/** A job's shapes and values, if `view` is not null. */
function useMap(id, view) {
  const atlas = usePart(id, "atlas", view && {}, async (answer) => atlasOf(await answer.arrayBuffer()));
  const shades = usePart(id, "shades", view, async (answer) => shadesOf(await answer.arrayBuffer()));
  return { atlas: atlas.value, shades, error: atlas.error ?? shades.error, wanted: view !== null };
}

/** The number of results never changes, so neither does that of the hooks. */
function Results({ results, children }) {
  const [address, change] = useAddress();
  const [pointed, point] = useState(/** @type {string | null} */ (null));
  const [calls, setCalls] = useState(0);
  const [{ job }, second] = results;
  const two = second !== undefined;
  const levels = results[0].summary.levels.filter((level) => !two || second.summary.levels.includes(level));
  const level = levels.find((own) => own === address.get("level")) ?? "area";
  const [blank_suppressed, area] = [address.get("withhold") !== "no", address.get("area")];
  const views = results.map(({ summary }) => ({ level, keys: keysOf(summary, address), blank_suppressed }));
  const alike = new Set(results.map((own, at) => unitOf(own.job.request, views[at].keys))).size === 1;

  const diagnostics = results.map((own) => usePart(own.job.id, "diagnostics", { blank_suppressed }));
  const earlier = (!two && address.get("earlier")?.match(/^[0-9a-f]+$/)?.[0]) || null;
  const revised = usePart(job.id, "revised", earlier && { ...views[0], previous: earlier, area });
  const previous = revised.value && revised.of.previous === earlier ? earlier : null;
  const measures = measuresOf(results, previous);
  const [chosen] = measures.find(([name]) => name === address.get("measure")) ?? measures[0];
  const [measure, threshold] = chosen.split(":");
  const measured = {
    measure,
    threshold: threshold ? +threshold : null,
    previous: measure === "revision" ? previous : null,
  };

  const columnsOf = (view, typical) =>
    columnsFor({ ...view, request: job.request, measureName: measureName(view), two, alike, typical });
  const [, minus, by] = /** @type {string[]} */ (/^(-?)(.*)/.exec(address.get("sort") ?? ""));
  const sortable = by === "area" || columnsOf({ level, ...measured }).some(([, name]) => name === by);
  const listed = {
    ...views[0],
    ...(two ? { previous: second.job.id, beside: views[1].keys } : measured),
    search: address.get("search") ?? "",
    sort: sortable ? by : "area",
    descending: sortable && minus === "-",
    page: Math.max(Number.parseInt(address.get("page") ?? "", 10) || 1, 1),
  };
  const table = usePart(job.id, "table", listed);
  const typical = results.map((_, at) => table.value?.typical[alike ? 0 : at] ?? null);
  const mapped = (at) => level === "area" && table.value?.mapped[at];
  const maps = results.map((own, at) => useMap(own.job.id, mapped(at) ? { ...views[at], ...measured } : null));
  const scales = useMemo(
    () =>
      maps.map(({ shades }, at) => {
        if (!shades.value) return null;
        const sharing = maps.filter(
          (own, other) => other === at || (alike && own.shades.of?.measure === shades.of.measure),
        );
        const format = measureFormat(shades.of.measure, typical[at]);
        const values = sharing.flatMap((own) => own.shades.value?.values ?? []);
        return { format, scale: scaleOf(values, shades.of.measure, results[at].job.request.release_rule, format) };
      }),
    [...maps.map(({ shades }) => shades.value), ...typical, alike],
  );

  const letter = (at) => (two ? `${"AB"[at]}: ` : "");
  const each = (draw) =>
    html`<div class=${two && "pair"}>${results.map((own, at) => draw({ ...own, view: views[at], letter: letter(at) }, at))}</div>`;
  function choose(own) {
    change({ area: own });
    setCalls(calls + 1);
  }
  function close() {
    const back = document.querySelector("#figures .chosen button") ?? document.querySelector("#figures input");
    /** @type {HTMLElement} */ (back).focus();
    change({ area: null });
    setCalls(0);
  }
  function map(_, at) {
    const { atlas, shades, error, wanted } = maps[at];
    if (!wanted) return html`<div />`;
    if (!atlas || !shades.value) return html`<div class="tall"><${Waiting} error=${error} /></div>`;
    return html`<${AreaMap} ...${{ atlas, area, pointed, point, ...scales[at] }} shades=${shades.value} busy=${shades.busy}
      title="${letter(at)}${measureName(shades.of)}" withheld=${shades.of.blank_suppressed} zoom=${address.get("zoom")}
      look=${(zoom) => change({ zoom }, true)} choose=${(own) => change({ area: own })} />`;
  }
  const profile = (own, at) =>
    html`<${Profile} ...${own} view=${{ ...own.view, area }} typical=${typical[at]} calls=${at ? 0 : calls} close=${close}
      revision=${revised.busy ? null : revised.value?.own} />`;
  const anyMap = maps.some(({ wanted }) => wanted);
  const [first, other] = views.map(({ keys }) => keysInWords(keys) || "one figure for each area");
  return html`${each((own, at) => html`<${Verdict} ...${own} diagnostics=${diagnostics[at]} />`)}
    ${children}
    <h2 class="unseen">Figures</h2>
    <${Switches} ...${{ results, views, levels, measures, address, change }} measure=${chosen} />
    ${two && first !== other && html`<p class="note">A shows ${first}, but B shows ${other}.</p>`}
    <div class=${!two && anyMap && "beside"}>
      ${anyMap && each(map)}
      <div>
        ${area !== null && each(profile)}
        <${Figures} ...${{ table, area, change, choose, point }} view=${listed}
          columns=${columnsOf({ ...measured, ...(table.of ?? listed) }, table.value?.typical)} />
      </div>
    </div>
    <div class="evidence">
      ${results.map((own, at) => html`<${Validation} job=${own.job} diagnostics=${diagnostics[at].value} view=${views[at]} letter=${letter(at)} />`)}
      ${!two && html`<${Revisions} ...${{ job, earlier, revised, change, choose }} typical=${typical[0]} />`}
    </div>
    ${each((own) => html`<${Downloads} ...${own} earlier=${previous} />`)}`;
}
