// The table of points. Only one page of rows is in the document, so its size does not matter.
"use strict";
const ROWS = 100;
const columns = JSON.parse(document.getElementById("data").textContent);
const [head, body] = document.querySelectorAll("#points thead tr, #points tbody");
const [previous, next, range] = document.querySelectorAll("#points nav > *");
const order = columns[0][1].map((_, row) => row);
let first = 0;

// JSON has no infinity, so it arrives as text.
const keyOf = (value) => (value === "inf" ? Infinity : value === "-inf" ? -Infinity : value);
const isBlank = (value) => value === null || value === "";

function draw() {
  body.replaceChildren();
  for (const row of order.slice(first, first + ROWS)) {
    const line = body.insertRow();
    for (const [, values] of columns) {
      const cell = line.insertCell();
      const value = values[row] ?? "";
      const rounded = typeof value === "number" && !Number.isSafeInteger(value);
      cell.textContent = rounded ? Number(value.toPrecision(6)) : value;
      cell.title = value;
      cell.className = typeof keyOf(value) === "string" ? "text" : "";
    }
  }
  const last = Math.min(first + ROWS, order.length);
  range.textContent = `${Math.min(first + 1, last)} to ${last} of ${order.length}`;
  previous.disabled = first === 0;
  next.disabled = last === order.length;
}

// Blanks go last in both directions, and numbers before text.
function sort(heading, values) {
  const sign = heading.ariaSort === "ascending" ? -1 : 1;
  for (const other of head.cells) other.ariaSort = null;
  heading.ariaSort = sign > 0 ? "ascending" : "descending";
  const keys = values.map(keyOf);
  const kinds = keys.map((key) => (isBlank(key) ? 2 : typeof key === "string" ? 1 : 0));
  order.sort((a, b) => kinds[a] - kinds[b] || sign * ((keys[a] > keys[b]) - (keys[a] < keys[b])));
  first = 0;
  draw();
}

for (const [name, values] of columns) {
  const heading = head.appendChild(document.createElement("th"));
  heading.className = values.some((value) => typeof value === "number") ? "" : "text";
  heading.appendChild(document.createElement("button")).textContent = name;
  heading.addEventListener("click", () => sort(heading, values));
}
previous.addEventListener("click", () => { first -= ROWS; draw(); });
next.addEventListener("click", () => { first += ROWS; draw(); });
draw();
