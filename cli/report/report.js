// Draws the report's figures. It shares one script with plot.js.

const embedded = (id) => JSON.parse(document.getElementById(id).textContent);
const figuresByLine = embedded("diagrams");
const chartFigures = embedded("charts");
const line = document.getElementById("line");
const diagrams = [...document.querySelectorAll(".diagram")];
const charts = [...document.querySelectorAll(".chart")];

const drawAll = (elements, figures) =>
  Promise.all(elements.map((element, at) => plot(element, figures[at], { doubleClick: "reset" })));

async function draw() {
  await drawAll(diagrams, figuresByLine[line?.selectedIndex]);
  await drawAll(charts, chartFigures);
}

function zoomTogether(elements) {
  for (const element of elements) {
    element.on("plotly_relayout", () => {
      const range = element.layout.xaxis.range;
      for (const other of elements) {
        if (String(other.layout.xaxis.range) !== String(range)) {
          Plotly.relayout(other, { "xaxis.range": [...range] });
        }
      }
    });
  }
}

await draw();
zoomTogether(diagrams);
line?.addEventListener("change", draw);
addEventListener("resize", draw);
