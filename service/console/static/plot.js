// Draws a figure whose x values are seconds of the service day. Reports embed this file too.

const GRID = "#e6eaef";
const SMALLEST_LABEL_PX = 10;

export function plot(element, { data, layout }, config = {}) {
  // A date without a zone, so that the axis shows the metro's clock wherever the browser is.
  const clock = (seconds) =>
    seconds === null
      ? null
      : new Date((seconds + layout.meta.clock_offset_s) * 1000).toISOString().slice(0, 23);
  const style = getComputedStyle(element);
  const size = parseFloat(style.fontSize);
  const rows = layout.meta.rows;
  if (rows) element.style.minHeight = `${rows * (SMALLEST_LABEL_PX + 2) + 4 * size}px`;

  return Plotly.react(
    element,
    data.map((trace) => ({ ...trace, x: trace.x.map(clock) })),
    {
      margin: { l: 8, r: 1.4 * size, t: 1.7 * size, b: 1.9 * size, pad: 3 },
      ...layout,
      width: element.clientWidth,
      height: element.clientHeight,
      font: { family: style.fontFamily, size, color: style.color },
      hovermode: layout.hovermode ?? "closest",
      shapes: (layout.shapes ?? []).map((shape) =>
        shape.xref === "paper" ? shape : { ...shape, x0: clock(shape.x0), x1: clock(shape.x1) },
      ),
      annotations: (layout.annotations ?? []).map((note) =>
        note.xref === "paper" ? note : { ...note, x: clock(note.x) },
      ),
      xaxis: {
        ...layout.xaxis,
        type: "date",
        range: layout.xaxis.range.map(clock),
        tickformat: "%H:%M",
        tickangle: 0,
        nticks: Math.round(element.clientWidth / (6 * size)),
        gridcolor: GRID,
      },
      yaxis: {
        ...layout.yaxis,
        automargin: true,
        zeroline: false,
        gridcolor: GRID,
        tickfont: { size: rows ? labelSize(element, layout.yaxis.tickvals, size) : size },
      },
    },
    { displayModeBar: false, showTips: false, ...config },
  );
}

// As large as the two closest stations allow.
function labelSize(element, positions, size) {
  const closest = Math.min(...positions.slice(1).map((at, row) => at - positions[row]));
  const room = (0.88 * closest * (element.clientHeight - 4 * size)) / 1.04;
  return Math.max(SMALLEST_LABEL_PX, Math.min(size, Math.floor(room)));
}
