"use strict";

// A table that would be cut off is stacked instead. See `.stacked` in the style sheet.
// All tables are measured before any is changed, so that the browser lays the page out only once.
function fitTables(within) {
  const tables = [...within.querySelectorAll(".scroll > table")].filter((table) => !table.closest("details:not([open])"));
  tables.forEach((table) => table.classList.remove("stacked"));
  for (const table of tables.filter((table) => table.offsetWidth > table.parentNode.clientWidth)) {
    const headings = [...table.tHead.rows[0].cells].map((heading) => heading.textContent);
    for (const cell of table.querySelectorAll("td")) cell.dataset.heading = headings[cell.cellIndex];
    table.classList.add("stacked");
  }
}
fitTables(document);
addEventListener("resize", () => fitTables(document));
document.addEventListener("toggle", (event) => fitTables(event.target), true);
addEventListener("beforeprint", () => document.querySelectorAll("details").forEach((details) => (details.open = true)));

// A click on a heading sorts by its column, and another reverses. Cells without a number stay last.
for (const table of document.querySelectorAll("table.sortable")) {
  const headings = [...table.tHead.rows[0].cells];
  const byText = new Intl.Collator("en", { numeric: true }).compare;
  headings.forEach((heading, column) => heading.addEventListener("click", () => {
    const sign = heading.getAttribute("aria-sort") === "ascending" ? -1 : 1;
    headings.forEach((other) => other.removeAttribute("aria-sort"));
    heading.setAttribute("aria-sort", sign > 0 ? "ascending" : "descending");
    const rows = [...table.tBodies[0].rows].sort((first, second) => {
      const [a, b] = [first.cells[column], second.cells[column]];
      if (!("value" in a.dataset)) return sign * byText(a.textContent, b.textContent);
      return !a.dataset.value - !b.dataset.value || sign * (a.dataset.value - b.dataset.value);
    });
    rows.forEach((row) => table.tBodies[0].append(row));
  }));
}

// Each plot can be saved as an SVG file, at the width that it has on the screen.
for (const plot of document.querySelectorAll(".plot")) {
  const button = Object.assign(document.createElement("button"), { className: "save", textContent: "Save as SVG" });
  button.addEventListener("click", () => {
    const drawing = plot.querySelector("svg");
    const padding = getComputedStyle(plot);
    const [left, right] = [padding.paddingLeft, padding.paddingRight].map(parseFloat);
    const copy = drawing.cloneNode(true);
    copy.setAttribute("x", left);
    copy.setAttribute("width", plot.clientWidth - left - right);
    const file = document.createElementNS(drawing.namespaceURI, "svg");
    file.setAttribute("width", plot.clientWidth);
    file.setAttribute("height", plot.clientHeight);
    file.append(copy);
    const blob = new Blob([new XMLSerializer().serializeToString(file)], { type: "image/svg+xml" });
    const download = `${plot.closest("figure").id}.svg`;
    Object.assign(document.createElement("a"), { href: URL.createObjectURL(blob), download }).click();
  });
  plot.append(button);
}
