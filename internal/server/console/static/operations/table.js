// Tables of the Operations job. On a narrow screen each row becomes a list, labelled by its cells' data-label.
import { element } from "../dom.js";

/**
 * @template Row
 * @typedef {{title: string, style?: string, cell: (row: Row) => Node | string}} Column
 */

/**
 * @template Row
 * @param {Column<Row>[]} columns
 * @param {Row[]} rows
 * @param {string} none What to say without rows.
 */
export function table(columns, rows, none) {
  if (rows.length === 0) return element("p", { class: "none muted" }, none);
  return element("table", {},
    element("thead", {}, element("tr", {}, ...columns.map(({ title, style = "" }) => element("th", { scope: "col", class: style }, title)))),
    element("tbody", {}, ...rows.map((row) => element("tr", {}, ...columns.map(({ title, style = "", cell }) => element("td", { class: style, "data-label": title }, cell(row)))))));
}
