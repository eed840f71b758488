// An upload that can be given up, and leaves nothing behind if it is.

import { call, Refusal } from "./api.js";

/** It stays if a job is using it. @param {string} id */
export const discard = (id) =>
  call(`datasets/${id}`, { method: "DELETE" }).then(
    () => true,
    () => false,
  );

/**
 * Never settles once `signal` has aborted.
 * @param {File} file @param {Record<string, string | string[]>} options
 * @param {(done: number) => void} onProgress @param {AbortSignal} signal
 * @returns {Promise<Dataset>}
 */
export function uploadUntil(file, options, onProgress, signal) {
  const pairs = Object.entries(options).flatMap(([name, given]) => [given].flat().map((one) => [name, one]));
  const query = new URLSearchParams([...pairs.filter(([, one]) => one), ["name", file.name.slice(0, 200)]]);
  const key = sessionStorage.getItem(`smallarea key for ${location.pathname}`);
  return new Promise((resolve, reject) => {
    const request = new XMLHttpRequest();
    let sent = false;
    request.open("POST", `v1/datasets?${query}`);
    request.setRequestHeader("Authorization", `Bearer ${key}`);
    request.setRequestHeader("Content-Type", "application/octet-stream");
    request.upload.onprogress = ({ loaded, total }) => {
      sent = loaded === total;
      if (!signal.aborted) onProgress(loaded / total);
    };
    // Once the service has every byte it stores them, so its answer is awaited for the id to delete.
    signal.addEventListener("abort", () => sent || request.abort());
    request.onloadend = () => {
      const stored = request.status === 201 && JSON.parse(request.responseText);
      // Any call drops a key that is no longer taken, and has that explained.
      if (request.status === 401) call("methods").catch(() => {});
      if (signal.aborted) stored && discard(stored.id);
      else if (stored) resolve(stored);
      else reject(new Refusal(request.status, request.responseText));
    };
    request.send(file);
  });
}
