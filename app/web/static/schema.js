// The fields of a request, read from the service's own schema. `x-form` there is described in app/jobs/labels.py.

/** @type {Promise<Schemas> | undefined} */
let loading;

export function loadSchemas() {
  loading ??= fetch("openapi.json")
    .then(async (answer) => (await answer.json()).components.schemas)
    .catch(() => {
      loading = undefined;
      throw new Error("The service does not answer. Is it still running?");
    });
  return loading;
}

/** @param {any} request @param {string} path Such as columns.area. */
export const valueAt = (request, path) => path.split(".").reduce((part, name) => part?.[name], request);

/** @param {unknown} value */
export const isEmpty = (value) =>
  value === undefined || value === null || value === "" || (typeof value === "object" && !Object.keys(value).length);

/** @param {unknown} value */
export const isObject = (value) => typeof value === "object" && value !== null && !Array.isArray(value);

/** @param {any} value @returns {any[]} */
export const listOf = (value) => [value ?? []].flat();

/** @param {string} role */
export const pathOfRole = (role) => (role === "benchmark" ? "benchmark.table" : role);

/** Every shape that a value can take, without references or unions. @param {Schemas} schemas @returns {any[]} */
function formsOf(schemas, schema) {
  if (schema.$ref) return formsOf(schemas, schemas[schema.$ref.split("/").pop()]);
  return (schema.anyOf ?? schema.oneOf)?.flatMap((one) => formsOf(schemas, one)) ?? [schema];
}

const constantsOf = (forms) => forms.flatMap((form) => form.enum ?? listOf(form.const));
const methodsAmong = (forms) => forms.filter((form) => form.properties?.name?.const);
const isNumeric = (form) => ["number", "integer"].includes(form.type);

/** Which control suits these shapes. @param {any[]} forms @param {any[]} items @param {Record<string, any>} hints */
function kindOf(forms, items, hints) {
  const every = (...types) => forms.every((form) => types.includes(form.type));
  const has = (type) => forms.some((form) => form.type === type);
  if (hints.dataset) return "dataset";
  if (methodsAmong(forms).length) return "method";
  if (every("array") && (hints.columns || hints.choices || constantsOf(items).length)) return "ticks";
  if (hints.columns) return has("array") ? "columns" : "choice";
  if (forms.every((form) => constantsOf([form]).length)) return "choice";
  if (constantsOf(forms).length) return "either";
  if (every("boolean")) return "tick";
  if (every("object") && forms[0].properties) return hints.switch ? "switch" : "group";
  if (every("object") && forms[0].propertyNames?.enum) return "tables";
  if (forms.some((form) => form.properties?.share_of_median)) return "line";
  if (every("number", "integer")) return "number";
  if (every("number", "integer", "array") && items.every(isNumeric)) return "numbers";
  if (every("string", "array") && items.every((form) => form.type === "string")) return has("array") ? "texts" : "text";
  return has("string") && !has("object") && !has("array") ? "text" : "json";
}

/**
 * Every field that this request can have, whether or not it applies, in the order that they are asked for.
 * @param {Schemas} schemas @param {JobRequest} request @param {Asked} asked @returns {FormField[]}
 */
export function fieldsOf(schemas, request, asked) {
  /** @returns {FormField[]} */
  function members(object, holder) {
    const listed = Object.entries(object.properties);
    return listed.flatMap(([name, schema], at) => {
      const { variants = {}, ...usual } = schema["x-form"] ?? {};
      const hints = { ...usual, ...variants[asked.source], ...variants[asked.question ?? ""] };
      const every = formsOf(schemas, schema);
      const forms = every.filter((form) => form.type !== "null");
      const items = forms.flatMap((form) => (form.items ? formsOf(schemas, form.items) : []));
      const kind = kindOf(forms, items, hints);
      const field = {
        path: holder ? `${holder.path}.${name}` : name,
        title: schema.title ?? name,
        help: schema.description,
        part: holder?.part ?? "other",
        required: holder?.path === "columns" && object.required.includes(name),
        default: schema.default,
        nullable: forms.length < every.length,
        values: constantsOf([...forms, ...items]),
        ...hints,
        ...{ kind, forms, items, holder, order: [...(holder?.order ?? []), hints.place ?? listed.length + at] },
      };
      return [field, ...within(field)];
    });
  }

  /** @param {FormField} field @returns {FormField[]} */
  function within(field) {
    const { kind, forms, path } = field;
    if (kind === "tables") return forms[0].propertyNames.enum.map((role) => ofTable(field, role));
    if (kind === "method") {
      const name = valueAt(request, path)?.name ?? field.default.name;
      const method = methodsAmong(forms).find((form) => form.properties.name.const === name);
      const { name: _, ...properties } = method?.properties ?? {};
      const named = { ...field, path: `${path}.name`, kind: "choice", holder: field, default: field.default.name };
      return [{ ...named, forms: [{ type: "string" }] }, ...members({ properties }, field)];
    }
    const object = ["group", "switch", "either"].includes(kind) && forms.find((form) => form.properties);
    return object ? members(object, field) : [];
  }

  const fields = members(schemas.JobRequest, undefined);
  for (const field of fields.filter((one) => one.after))
    field.order = [...(fields.find((one) => one.path === field.after)?.order ?? []), 0];
  const rank = (field) => field.order.map((place) => `${place}`.padStart(3, "0")).join();
  return fields.sort((one, other) => (rank(one) < rank(other) ? -1 : +(rank(one) > rank(other))));
}

/** One table's share of a field such as `where`. @param {FormField} field @param {Role} role @returns {FormField} */
function ofTable(field, role) {
  const own = field.forms[0].additionalProperties;
  const kind = own.additionalProperties.type === "string" ? "names" : "rows";
  const path = `${field.path}.${role}`;
  return { ...field, path, kind, role, forms: [own], holder: field, needs: [pathOfRole(role)], default: undefined };
}

/** Whether it has a control of its own, and does not only hold others. @param {FormField} field */
export const hasControl = ({ kind }) => !["group", "method", "tables"].includes(kind);

/** Whether it is worth asking for. @param {FormField} field @param {JobRequest} request @param {Asked} asked */
export function applies(field, request, asked) {
  function holds(condition) {
    const [path, wanted] = condition.split("=");
    const value = valueAt(request, path);
    return wanted ? value === wanted : isObject(value) || !isEmpty(value);
  }
  const { holder, source = asked.source, questions, needs, without = [] } = field;
  if (holder && !applies(holder, request, asked)) return false;
  if (holder?.kind === "either" && !isObject(valueAt(request, holder.path))) return false;
  const suits = source === asked.source && (!questions || questions.includes(asked.question ?? "proportion"));
  return suits && (!needs || needs.some(holds)) && !without.some(holds);
}

/** Whether its control can show the value. The service judges the rest. @param {FormField} field @param {any} value */
function fits({ kind, forms, items, values }, value) {
  const typeOf = (own) => (Array.isArray(own) ? "array" : own === null ? "null" : typeof own);
  const isAmong = (shapes, own) => shapes.some((form) => (isNumeric(form) ? "number" : form.type) === typeOf(own));
  if (kind === "json") return true;
  if (typeof value === "string" && ["number", "numbers", "line", "either"].includes(kind)) return true;
  if (kind === "choice" && values.length) return values.includes(value);
  if (!isAmong(forms, value)) return false;
  if (kind === "names") return Object.values(value).every((name) => typeof name === "string");
  return !Array.isArray(value) || value.every((one) => isAmong(items, one));
}

/**
 * Why a request that was typed as JSON cannot be shown in the controls, if it cannot.
 * @param {FormField[]} fields @param {JobRequest} request
 */
export function misfit(fields, request) {
  const unknownIn = (value, prefix) =>
    Object.keys(value).find((name) => name.includes(".") || !fields.some(({ path }) => path === prefix + name));
  if (unknownIn(request, "") !== undefined) return `There is no field “${unknownIn(request, "")}”.`;
  for (const field of fields) {
    const value = valueAt(request, field.path) ?? undefined;
    if (value !== undefined && !fits(field, value)) return `“${field.path}” cannot be ${JSON.stringify(value)}.`;
    const holds = isObject(value) && fields.some(({ holder }) => holder === field);
    const unknown = holds ? unknownIn(value, `${field.path}.`) : undefined;
    if (unknown !== undefined) return `There is no field “${field.path}.${unknown}”.`;
  }
}
