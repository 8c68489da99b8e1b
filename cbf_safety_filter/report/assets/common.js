"use strict";
const element = (id) => document.getElementById(id);
const data = JSON.parse(element("data").textContent);
const colours = data.colours;

// Plotly reads tags and links in its labels.
const asText = (text) => text.replace(/[&<>]/g, (mark) => `&#${mark.charCodeAt(0)};`);

const axis = (more) => ({
  gridcolor: colours.grid, zeroline: false, exponentformat: "none", ticklabelstandoff: 4, ...more,
});

const limitLine = (yref, y, text) => ({
  type: "line", xref: "paper", x0: 0, x1: 1, yref, y0: y, y1: y, opacity: 0.8,
  line: { color: colours.bad, width: 1, dash: "dash" },
  label: { text, textposition: "start", yanchor: "top", font: { color: colours.bad } },
});

function plot(id, traces, layout) {
  const look = {
    paper_bgcolor: colours.panel,
    plot_bgcolor: colours.panel,
    font: { color: colours.faint, family: "system-ui, sans-serif", size: 12 },
    hoverlabel: { bgcolor: colours.background, font: { color: colours.text } },
    showlegend: false,
  };
  const tools = { responsive: true, displayModeBar: false };
  return Plotly.newPlot(id, traces, { ...look, ...layout }, tools);
}
