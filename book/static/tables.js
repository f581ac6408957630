// Lay out each table that is wider than the page as a stack of cards (see book.css), so that no column is hidden.
function fitTables() {
  const pageWidth = document.querySelector("article").clientWidth;
  for (const table of document.querySelectorAll("article table")) {
    table.classList.remove("stacked");
    if (table.offsetWidth <= Math.min(pageWidth, table.parentElement.clientWidth) + 1) continue;
    const headingRows = [...(table.tHead?.rows ?? [])];
    for (const row of table.tBodies[0].rows) {
      [...row.cells].forEach((cell, column) => {
        const heading = headingRows.map((headings) => headings.cells[column]?.textContent ?? "").join(" ").trim();
        if (heading) cell.dataset.heading = heading;
      });
    }
    table.classList.add("stacked");
  }
}

window.addEventListener("DOMContentLoaded", fitTables);
window.addEventListener("resize", fitTables);
