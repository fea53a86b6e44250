for (const plot of document.querySelectorAll(".plot")) {
  const labels = JSON.parse(plot.dataset.labels);
  let bin = 0;
  const show = (wanted) => {
    bin = Math.max(0, Math.min(labels.length - 1, wanted));
    plot.style.setProperty("--at", `${(100 * (bin + 0.5)) / labels.length}%`);
    plot.querySelector("output").textContent = labels[bin];
  };
  plot.onpointermove = plot.onpointerdown = (event) => {
    const box = plot.getBoundingClientRect();
    show(Math.floor(((event.clientX - box.left) / box.width) * labels.length));
  };
  plot.onfocus = () => show(bin);
  plot.onkeydown = (event) => {
    const wanted = { ArrowLeft: bin - 1, ArrowRight: bin + 1, Home: 0, End: Infinity }[event.key];
    if (wanted === undefined) return;
    event.preventDefault();
    show(wanted);
  };
}

for (const heading of document.querySelectorAll("th")) {
  heading.onclick = () => {
    const was = heading.getAttribute("aria-sort");
    const rises = was ? was === "descending" : heading.matches(".key, .rank");
    for (const other of heading.parentNode.cells) other.removeAttribute("aria-sort");
    heading.setAttribute("aria-sort", rises ? "ascending" : "descending");
    const order = (a, b) =>
      a.dataset.value
        ? a.dataset.value - b.dataset.value
        : a.textContent.localeCompare(b.textContent, "en", { numeric: true });
    const body = heading.closest("table").tBodies[0];
    const cells = [...body.rows].map((row) => row.cells[heading.cellIndex]);
    cells.sort((a, b) => (rises ? order(a, b) : order(b, a)));
    for (const cell of cells) body.append(cell.parentNode);
  };
}
