// Sorting, filtering and paging of the tables. The scripts of this folder are joined into one, in this order.
"use strict";

const FIRST_ROWS = 12; // style.css hides the same rows until this script has run
const FEW_ROWS = 5; // which need no filter
const MORE_ROWS = 100;
const collator = new Intl.Collator(undefined, { numeric: true });

document.documentElement.classList.add("scripted");

function element(tag, properties = {}) {
  return Object.assign(document.createElement(tag), properties);
}

function sortKey(cell, numeric) {
  if (numeric) return cell.dataset.sort === undefined ? null : Number(cell.dataset.sort);
  return cell.classList.contains("blank") ? null : cell.textContent;
}

// Numbers start with the largest, but ranks with the first. Blank cells always come last.
function sortRows(rows, header) {
  const column = header.cellIndex;
  const numeric = rows.some(row => row.cells[column].dataset.sort !== undefined);
  const usual = numeric && header.textContent !== "#" ? "descending" : "ascending";
  const order = { ascending: "descending", descending: "ascending" }[header.getAttribute("aria-sort")] ?? usual;
  for (const other of header.parentElement.cells) other.removeAttribute("aria-sort");
  header.setAttribute("aria-sort", order);
  const keys = new Map(rows.map(row => [row, sortKey(row.cells[column], numeric)]));
  rows.sort((one, other) => {
    const a = keys.get(one), b = keys.get(other);
    if (a === null || b === null) return (a === null) - (b === null);
    return (order === "ascending" ? 1 : -1) * (numeric ? a - b : collator.compare(a, b));
  });
}

function enlivenTable(table) {
  const body = table.tBodies[0], rows = [...body.rows], listing = table.closest(".listing");
  const label = listing?.dataset.filter || "Filter the rows";
  const filter = element("input", { type: "search", placeholder: label, ariaLabel: label });
  const more = element("button", { type: "button" });
  let most = listing ? FIRST_ROWS : Infinity;

  function show() {
    const wanted = filter.value.toLowerCase().split(/\s+/).filter(Boolean);
    const textOf = row => [...row.cells].map(cell => cell.textContent).join(" ").toLowerCase();
    let matches = 0;
    for (const row of rows) {
      const text = wanted.length ? textOf(row) : "";
      row.hidden = !wanted.every(word => text.includes(word)) || ++matches > most;
    }
    more.hidden = matches > 0 && matches <= most;
    more.disabled = !matches;
    more.textContent = matches ? `Show more of the ${matches.toLocaleString("en")} rows` : "No row matches";
  }

  for (const header of table.tHead.rows[0].cells) {
    header.replaceChildren(element("button", { type: "button", textContent: header.textContent }));
    header.addEventListener("click", () => {
      sortRows(rows, header);
      body.append(...rows);
      show();
    });
  }
  filter.addEventListener("input", show);
  more.addEventListener("click", () => { most += MORE_ROWS; show(); });
  show();
  if (listing && (listing.dataset.filter || rows.length > FEW_ROWS)) listing.prepend(filter);
  listing?.append(more);
  listing?.classList.add("ready");
}

document.addEventListener("DOMContentLoaded", () => document.querySelectorAll("table").forEach(enlivenTable));
