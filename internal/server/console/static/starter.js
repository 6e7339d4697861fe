// Writes a first decode rule for a frame that no rule matched.
import { asText } from "./json.js";
/** @import { Json } from "./types.js" */

const listedPaths = 12;

/**
 * Quotes a YAML string, unless it is a plain word.
 * @param {string} text
 */
function quoted(text) {
  const plain = /^[a-z_][\w.-]*$/i.test(text) && !/^(true|false|null)$/i.test(text);
  return plain ? text : JSON.stringify(text).replace(/[\u007f-\u009f\u2028\u2029]/g, (c) => `\\u${c.charCodeAt(0).toString(16).padStart(4, "0")}`);
}

/**
 * The part of a rule that picks such frames. A frame without a name is named after its type.
 * @param {Json} fields Those of the custom event that holds the frame.
 */
export function matcher({ name, value }) {
  const type = typeof value?.type === "string" ? value.type : undefined;
  const parts = type === name ? [] : [`frame: ${quoted(asText(name))}`];
  if (type !== undefined) parts.push(`when: {type: ${quoted(type)}}`);
  return parts.join(", ");
}

/**
 * @param {Json} value
 * @param {string} prefix
 * @param {number} depth
 * @returns {string[]}
 */
function paths(value, prefix, depth) {
  const members = Object.entries(typeof value === "object" && value && depth > 0 ? value : {}).slice(0, Array.isArray(value) ? 1 : listedPaths);
  const below = members.filter(([key]) => /^[\w-]+$/.test(key)).flatMap(([key, member]) => paths(member, `${prefix}${key}.`, depth - 1));
  return below.length > 0 || prefix === "$" ? below : [prefix.slice(0, -1)];
}

/**
 * A whole table, which loads as it is.
 * @param {string} dialect
 * @param {Json} fields
 */
export function starterTable(dialect, fields) {
  const name = asText(fields.value?.type ?? fields.name).replace(/^\$/, "$$$$");
  return [
    `dialect: ${quoted(dialect || "my-agent")}`,
    "decode:",
    `  # Paths: ${paths(fields.value, "$", 4).slice(0, listedPaths).join(" ") || "$"}`,
    `  - {${matcher(fields)}, emit: custom, set: {name: ${quoted(name)}, value: $}}`,
    "",
  ].join("\n");
}
