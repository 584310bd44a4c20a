// Later versions may add names, and may never drop one.
import assert from "node:assert/strict";

export function assertNoneLost(before, now, what) {
  assert.ok(before.length > 0, `found no ${what} to compare`);
  const lost = [...new Set(before)].filter((item) => !now.includes(item));
  assert.deepEqual(lost, [], `released ${what} are gone: ${lost.join("; ")}`);
}

/** Every field of a JSON value, such as `get.missed[].code: string`. */
export function fieldsOf(value, path) {
  if (value === null) return [`${path}: null`];
  if (Array.isArray(value)) return [`${path}: array`, ...value.flatMap((item) => fieldsOf(item, `${path}[]`))];
  if (typeof value !== "object") return [`${path}: ${typeof value}`];
  return [`${path}: object`, ...Object.entries(value).flatMap(([name, field]) => fieldsOf(field, `${path}.${name}`))];
}

/** Asserts that `now` has every value of `before`, with any number of added fields. */
export function assertSameValues(before, now) {
  assert.deepEqual(withFieldsOf(before, now), before);
}

function withFieldsOf(model, value) {
  if ([model, value].some((each) => typeof each !== "object" || each === null)) return value;
  if (Array.isArray(value)) return value.map((item, index) => withFieldsOf(model[index], item));
  return Object.fromEntries(Object.keys(model).map((name) => [name, withFieldsOf(model[name], value[name])]));
}
