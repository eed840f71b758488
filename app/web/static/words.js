// The service's messages, with the labels on screen in place of the API's names.

import { QUESTIONS } from "./questions.js";
import { fieldsOf, loadSchemas } from "./schema.js";

/** The upload options that can be corrected: each one's label, and an example or its choices. */
export const CORRECTIONS = {
  missing: ["Codes for no answer", "As -9,-8 for every column, or income:-9; age:999"],
  zero: ["Marks for zero", "As count:-"],
  decimal: ["Decimal mark", "", [".", ","]],
  separator: ["Separator", "", ["comma", "semicolon", "tab", "space", "|"]],
  encoding: ["Encoding", "Such as utf-8 or cp1250"],
  sheet: ["Sheet, layer or file in a zip"],
  header_row: ["Row of the column names"],
  skip_rows: ["Rows of labels under them"],
  footer_rows: ["Rows of notes at the end"],
};

/** For views that have no form. Until these arrive, a message keeps the API's names. @type {FormField[]} */
let usualFields = [];
loadSchemas().then(
  (schemas) => {
    usualFields = fieldsOf(schemas, { columns: {} }, { source: "microdata" });
  },
  () => {},
);

// An upload option; a target; a quoted word, and whatever says that it is the user's own; a path; or an opening name.
const NAMES =
  /(?:the )?(?:upload )?option '(\w+)'|(?<=[Tt]he )target (is )?'(\w+)'|(?<=^|[\s(])((?:column|covariate|area|value|mean|has) )?'([^']*)'|\b([a-z_]+(?:\.[a-z_]+)+|^[a-z_]+(?=:))/g;

/**
 * @param {string} message
 * @param {{fields?: FormField[], near?: string | null, own?: string[]}} setting `near` is the field that it is about,
 *   and `own` has the user's names for columns, which stay as they are.
 * @returns {{text: string, paths: string[]}} With the fields that it names.
 */
export function reworded(message, { fields = usualFields, near, own = [] } = {}) {
  /** @type {string[]} */
  const paths = [];
  function label(...candidates) {
    const field = candidates.map((one) => fields.find(({ path }) => path === one)).find(Boolean);
    if (field) paths.push(field.path);
    return field && `“${field.title}”`;
  }
  const typed = message.replace('{"share_of_median": 0.6}', "a share of the median such as 60%");
  const text = typed.replace(NAMES, (all, option, is, target, usersOwn, quoted, path) => {
    if (option && Object.hasOwn(CORRECTIONS, option))
      return `“${CORRECTIONS[option][0]}”, under “Correct how it is read”`;
    if (option) return label(option) ?? all;
    if (target && Object.hasOwn(QUESTIONS, target)) return `question ${is ?? ""}“${QUESTIONS[target][0]}”`;
    if (path) return label(path) ?? all;
    if (!quoted || usersOwn || own.includes(quoted)) return all;
    const choice = fields.flatMap((field) => field.choices ?? []).find(([value]) => value === quoted);
    if (choice && (quoted.includes("_") || near === "indicators")) return `“${choice[1]}”`;
    const holder = near?.split(".")[0];
    return label(...(holder && holder !== "columns" ? [`${holder}.${quoted}`] : []), quoted) ?? all;
  });
  return { text: text.replace(/(?<=“Question” to )'(\w+)'/g, (all, one) => `“${QUESTIONS[one]?.[0] ?? all}”`), paths };
}
