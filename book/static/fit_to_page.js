// Make tables and formulas fit the page's width, so that a phone hides no part of them. book.css has the styles.

// A formula that is shrunk further than this is too small to read, and scrolls sideways instead.
const SMALLEST_FORMULA = 0.6;

function isTooWide(table) {
  const pageWidth = document.querySelector("article").clientWidth;
  return table.offsetWidth > Math.min(pageWidth, table.parentElement.clientWidth) + 1;
}

// Give each cell its column's heading, which a card shows beside the value.
function labelCells(table) {
  const headingRows = [...(table.tHead?.rows ?? [])];
  for (const row of table.tBodies[0].rows) {
    [...row.cells].forEach((cell, column) => {
      const texts = headingRows.map((headings) => headings.cells[column]?.textContent ?? "");
      const heading = texts.join(" ").replace(/\n\s*/g, "").trim();  // MathML has a line for each symbol
      if (heading) cell.dataset.heading = heading;
    });
  }
}

// Try a smaller type first, since rows are easier to compare in a table than on cards.
function fitTable(table) {
  table.classList.remove("compact", "stacked");
  if (isTooWide(table)) table.classList.add("compact");
  if (isTooWide(table)) {
    labelCells(table);
    table.classList.replace("compact", "stacked");
  }
}

function fitFormula(formula) {
  formula.style.fontSize = "";
  if (formula.scrollWidth > formula.clientWidth) {
    const scale = Math.max(SMALLEST_FORMULA, (formula.clientWidth - 10) / formula.scrollWidth);
    formula.style.fontSize = `${scale}em`;
  }
}

function fitToPage() {
  document.querySelectorAll("article table").forEach(fitTable);
  document.querySelectorAll("article div.formula").forEach(fitFormula);
}

window.addEventListener("DOMContentLoaded", fitToPage);
window.addEventListener("resize", fitToPage);
