// Every call that the console makes to the service.

import { askForKey, currentKey } from "./key.js";

const KEY_REFUSALS = ["missing_key", "invalid_key", "predict_only_key"];
const PAGE_SIZE = 25;

class ApiError extends Error {
  constructor(message, status, code) {
    super(message);
    this.code = code;
    /** Whether the same request may well succeed in a moment. */
    this.passing = status === undefined || status >= 502;
  }
}

/** A template tag. Addresses are relative to the page, so a proxy may put a prefix before them. */
function address(texts, ...values) {
  const escaped = values.map((value) => encodeURIComponent(value).replaceAll("%3A", ":"));
  return new URL(String.raw(texts, ...escaped), location.href).href;
}

export const predictAddress = (model) => address`predict/${model}`;

export const previewTable = (file, fields) =>
  json("POST", address`tables/preview`, form(file, fields));
export const train = (file, fields) => json("POST", address`train`, form(file, fields));
export const listJobs = (offset) => json("GET", address`train?limit=${PAGE_SIZE}&offset=${offset}`);
export const getJob = (id, wait) => json("GET", address`train/${id}?wait=${wait}`);
export const cancelJob = (id) => json("POST", address`train/${id}/cancel`);

export const listModels = (offset, limit = PAGE_SIZE) =>
  json("GET", address`models?limit=${limit}&offset=${offset}`);
export const listVersions = (name, offset) =>
  json("GET", address`models/${name}/versions?limit=${PAGE_SIZE}&offset=${offset}`);
export const getModel = (model) => json("GET", address`models/${model}`);
export const getParameters = (model) => json("GET", address`models/${model}/parameters`);
export const getKeptRows = (model, limit) =>
  json("GET", address`models/${model}/rows?limit=${limit}`);
export const getSeriesRows = (model, series, limit) =>
  json("GET", address`models/${model}/rows?series=${series}&limit=${limit}`);
/** `series` is undefined for a model of one series. */
export const getFuture = (model, horizon, series) =>
  json(
    "GET",
    series === undefined
      ? address`models/${model}/future?horizon=${horizon}`
      : address`models/${model}/future?horizon=${horizon}&series=${series}`,
  );
export const getModelFile = (model) => blob("GET", address`models/${model}/file`);
export const deleteModel = (model) => send("DELETE", address`models/${model}`);
export const setAlias = (name, alias, version) =>
  send("PUT", address`models/${name}/aliases/${alias}`, { version });
export const deleteAlias = (name, alias) =>
  send("DELETE", address`models/${name}/aliases/${alias}`);

/** The rows are in `file` if there is one, and otherwise among the `fields`. */
export const predict = (model, fields, file) =>
  json("POST", predictAddress(model), file ? form(file, fields) : fields);
export const predictCsv = (model, fields, file) =>
  blob("POST", predictAddress(model), file ? form(file, fields) : fields, "text/csv");
export const evaluate = (model, file, fields) =>
  json("POST", address`models/${model}/evaluate`, form(file, fields));
export const suggest = (model, wish) => json("POST", address`models/${model}/suggest`, wish);
export const getExample = () => blob("GET", address`console/engel.csv`);

function form(file, fields) {
  const data = new FormData();
  for (const [name, value] of Object.entries(fields)) {
    // As JSON, since a column's name may hold a comma.
    data.append(name, Array.isArray(value) ? JSON.stringify(value) : value);
  }
  data.append("file", file);
  return data;
}

async function json(method, url, body) {
  return (await send(method, url, body)).json();
}

async function blob(method, url, body, accept) {
  return (await send(method, url, body, accept)).blob();
}

async function send(method, url, body, accept = "*/*") {
  const key = currentKey();
  const response = await fetch(url, request(method, body, accept, key)).catch(() => {
    throw new ApiError("The service does not answer. Check that it is running.");
  });
  if (response.ok) return response;

  const problem = await response.json().catch(() => ({})); // a proxy's error is no JSON
  const detail = problem.detail ?? `The service answered with status ${response.status}.`;
  if (KEY_REFUSALS.includes(problem.code) && (key !== currentKey() || (await askForKey(detail)))) {
    return send(method, url, body, accept);
  }
  throw new ApiError(detail, response.status, problem.code);
}

function request(method, body, accept, key) {
  const headers = { Accept: accept };
  // A header holds bytes, not characters.
  if (key)
    headers.Authorization = `Bearer ${String.fromCharCode(...new TextEncoder().encode(key))}`;
  if (body === undefined || body instanceof FormData) return { method, headers, body };
  headers["Content-Type"] = "application/json";
  return { method, headers, body: JSON.stringify(body) };
}
