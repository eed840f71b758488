// The view of a result, kept in the address after a question mark, so that it can be reloaded and shared.

import { useEffect, useState } from "./ui.js";

const read = () => new URLSearchParams(location.hash.replace(/^[^?]*/, ""));

/** @returns {[URLSearchParams, (changes: Record<string, unknown>, passing?: boolean) => void]} */
export function useAddress() {
  const [, redraw] = useState({});
  useEffect(() => {
    const moved = () => redraw({});
    addEventListener("popstate", moved);
    return () => removeEventListener("popstate", moved);
  }, []);
  /** A null leaves the address. A `passing` change, such as a letter typed, makes no step for the Back button. */
  function change(changes, passing = false) {
    const chosen = read();
    for (const [name, value] of Object.entries(changes)) {
      if (value === null) chosen.delete(name);
      else chosen.set(name, value);
    }
    const address = `${location.hash.split("?")[0]}${chosen.size ? `?${chosen}` : ""}`;
    if (address !== location.hash) history[passing ? "replaceState" : "pushState"](null, "", address);
    redraw({});
  }
  return [read(), change];
}
