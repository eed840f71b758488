// An upload that can be given up, and leaves nothing behind if it is.

import { address, authorization, call, heeded, Refusal } from "./api.js";

/** It stays if a job is using it. @param {string} id */
export const discard = (id) =>
  call(`datasets/${id}`, { method: "DELETE" }).then(
    () => true,
    () => false,
  );

/**
 * fetch cannot report an upload's progress. Never settles once `signal` has aborted.
 * @param {File} file @param {Record<string, string | string[]>} options
 * @param {(done: number) => void} onProgress @param {AbortSignal} signal
 * @returns {Promise<Dataset>}
 */
export function uploadUntil(file, options, onProgress, signal) {
  return new Promise((resolve, reject) => {
    const request = new XMLHttpRequest();
    let sent = false;
    request.open("POST", address("datasets", { ...options, name: file.name.slice(0, 200) }));
    request.setRequestHeader("Authorization", authorization());
    request.setRequestHeader("Content-Type", "application/octet-stream");
    request.upload.onprogress = ({ loaded, total }) => {
      sent = loaded === total;
      if (!signal.aborted) onProgress(loaded / total);
    };
    // Once the service has every byte it stores them, so its answer is awaited for the id to delete.
    signal.addEventListener("abort", () => sent || request.abort());
    request.onloadend = () => {
      const stored = request.status === 201 && JSON.parse(request.responseText);
      if (signal.aborted) stored && discard(stored.id);
      else if (stored) resolve(stored);
      else reject(heeded(new Refusal(request.status, request.responseText)));
    };
    request.send(file);
  });
}
