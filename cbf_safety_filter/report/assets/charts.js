"use strict";
data.charts.forEach((chart, index) => {
  const traces = chart.curves.map(({ kind, colour, x, y }) => ({
    x, y, mode: kind === "dots" ? "markers" : "lines",
    marker: { color: colour, size: 12, line: { color: colours.text, width: 1.5 } },
    line: {
      color: colour, width: { line: 3, area: 0 }[kind] ?? 1.3, dash: kind === "dashed" ? "dash" : "solid",
    },
    ...(kind === "area" ? { fill: "toself", fillcolor: colour, hoverinfo: "skip" } : { hoverinfo: "x+y" }),
  }));
  plot(`chart${index}`, traces, {
    margin: { l: 58, r: 6, t: 6, b: 44 },
    xaxis: axis({ title: { text: chart.x_label }, range: chart.x_span }),
    yaxis: axis({ title: { text: chart.y_label }, range: chart.y_span, scaleanchor: chart.to_scale && "x" }),
  });
});
