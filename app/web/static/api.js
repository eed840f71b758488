// The public API. Addresses are relative, so that the page works under any prefix; the key travels only in a header.

const STORED_KEY = `smallarea key for ${location.pathname}`;

export const hasKey = () => sessionStorage.getItem(STORED_KEY) !== null;

/** @param {string} [key] In place of the stored one. */
export const authorization = (key) => `Bearer ${key ?? sessionStorage.getItem(STORED_KEY)}`;

let refused = false;

/** Whether the key was dropped because the service stopped taking it. */
export const keyWasRefused = () => refused;

/** @param {string | null} key Kept until the tab closes. */
export function setKey(key, wasRefused = false) {
  refused = wasRefused;
  if (key === null) sessionStorage.removeItem(STORED_KEY);
  else sessionStorage.setItem(STORED_KEY, key);
  dispatchEvent(new Event("keychange"));
}

export class Refusal extends Error {
  /** @param {number} status @param {string} body */
  constructor(status, body) {
    const tooLarge = status === 413 ? " A proxy in front of the service refused this as too large." : "";
    let problem = { code: "no_answer", detail: `The server answered ${status}.${tooLarge}`, errors: [] };
    if (!status) problem.detail = "The service does not answer. Is it still running?";
    try {
      problem = { ...problem, ...JSON.parse(body) };
    } catch {
      // A proxy's own page.
    }
    super(problem.detail);
    this.status = status;
    /** @type {Fault[]} */
    this.faults = problem.errors.length ? problem.errors : [problem];
  }
}

/** @param {string} path @param {Record<string, any>} query */
export function address(path, query) {
  const pairs = Object.entries(query).flatMap(([name, value]) => [value ?? []].flat().map((one) => [name, `${one}`]));
  const given = new URLSearchParams(pairs.filter(([, value]) => value !== ""));
  return `v1/${path}${given.size ? `?${given}` : ""}`;
}

/** @param {string} path @param {{method?: string, query?: object, body?: object, key?: string}} options */
export async function call(path, { method = "GET", query = {}, body, key } = {}) {
  const headers = { Authorization: authorization(key) };
  const answer = await fetch(address(path, query), { method, headers, body: body && JSON.stringify(body) }).catch(
    () => null,
  );
  if (answer?.ok) return answer;
  const refusal = new Refusal(answer?.status ?? 0, (await answer?.text()) ?? "");
  throw key === undefined ? heeded(refusal) : refusal;
}

/** Drops a key that is no longer taken. @param {Refusal} refusal */
export function heeded(refusal) {
  if (refusal.status === 401 && hasKey()) setKey(null, true);
  return refusal;
}

/** @param {string} path @param {object} [query] */
export const get = async (path, query) => (await call(path, { query })).json();

/** @param {string} path @param {object} query @param {string} name */
export async function download(path, query, name) {
  const href = URL.createObjectURL(await (await call(path, { query })).blob());
  Object.assign(document.createElement("a"), { href, download: name }).click();
  setTimeout(() => URL.revokeObjectURL(href), 60_000);
}

/** @type {Role[]} */
export const ROLES = ["sample", "population", "areas", "neighbours"];

/** A job's datasets, without any that have been deleted. @param {JobRequest} request @returns {Promise<Tables>} */
export async function tablesOf(request) {
  const found = ROLES.filter((role) => request[role]).map((role) =>
    get(`datasets/${request[role]}`).then(
      (dataset) => [[role, dataset]],
      (refusal) => (refusal.status === 404 ? [] : Promise.reject(refusal)),
    ),
  );
  return Object.fromEntries((await Promise.all(found)).flat());
}
