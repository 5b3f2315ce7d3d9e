"use strict";

// A click on a heading sorts its table by that column, and a second click turns the order round.
for (const table of document.querySelectorAll(".sortable table")) {
  const body = table.tBodies[0];
  const headings = [...table.tHead.rows[0].cells];
  headings.forEach((heading, column) => {
    const button = document.createElement("button");
    button.type = "button";
    button.textContent = heading.textContent;
    // A button is left out of the headings that a printer repeats.
    const printed = Object.assign(document.createElement("span"), { textContent: heading.textContent });
    heading.replaceChildren(button, printed);
    const isText = heading.style.textAlign === "left";
    const collator = new Intl.Collator("en", { numeric: true });
    const figure = (text) => Number(text.replaceAll(",", ""));

    button.addEventListener("click", () => {
      const sign = heading.getAttribute("aria-sort") === "ascending" ? -1 : 1;
      headings.forEach((other) => other.removeAttribute("aria-sort"));
      heading.setAttribute("aria-sort", sign > 0 ? "ascending" : "descending");
      const rows = [...body.rows].map((row) => ({ row, text: row.cells[column].textContent }));
      rows.sort((first, second) => {
        if (!first.text || !second.text) return !first.text - !second.text; // empty cells stay last
        return sign * (isText ? collator.compare(first.text, second.text) : figure(first.text) - figure(second.text));
      });
      body.append(...rows.map(({ row }) => row));
    });
  });
}
