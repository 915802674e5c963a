{
  const report = document.getElementById("report-{{ page_id }}");
  const search = report.querySelector(".search");
  const input = search.querySelector("input");
  const rows = [...report.querySelectorAll(".list tbody tr")];
  const descriptions = [...report.querySelectorAll(".description")];
  const numbers = rows.map(row => row.id.split("-")[1]);
  const words = descriptions.map(description => {
    const parts = description.querySelectorAll("h3, .rule, tbody th, .value, .text");
    return [...parts].map(part => part.textContent).join(" ").toLowerCase();
  });

  // A group's number finds that group alone. Any other search finds the groups with all its words.
  function filter() {
    const query = input.value.trim().toLowerCase();
    const wanted = query.split(/\s+/);
    const isNumber = numbers.includes(query);
    rows.forEach((row, i) => {
      const isFound = isNumber ? numbers[i] === query : wanted.every(x => words[i].includes(x));
      row.hidden = descriptions[i].hidden = !isFound;
    });
    const found = rows.filter(row => !row.hidden).length;
    search.querySelector("[role=status]").textContent = `${found} of ${rows.length}`;
  }
  input.addEventListener("input", filter);
  search.hidden = false;

  // A link must reach its target, even if the search has hidden it or it is folded.
  report.addEventListener("click", event => {
    const link = event.target.closest("a");
    const target = link && document.getElementById(link.getAttribute("href").slice(1));
    if (target?.closest("[hidden]")) {
      input.value = "";
      filter();
    }
    target?.closest("details")?.setAttribute("open", "");
  });

  // Paper cannot be unfolded.
  let folded = [];
  addEventListener("beforeprint", () => {
    folded = [...report.querySelectorAll("details:not([open])")];
    folded.forEach(details => { details.open = true; });
  });
  addEventListener("afterprint", () => folded.forEach(details => { details.open = false; }));
}
