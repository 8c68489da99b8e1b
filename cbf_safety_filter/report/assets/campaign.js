"use strict";
{
  const campaign = data.campaign;
  const { closest, standoff, unit } = campaign;
  const wide = closest[0] > 0 && closest.at(-1) > 5 * closest[0];
  const shared = () => ({
    margin: { l: 60, r: 10, t: 10, b: 40 },
    yaxis: axis({
      title: { text: `closest approach (${unit})` }, automargin: true,
      ...(wide && { type: "log", dtick: "D2", minorloglabels: "complete" }),
    }),
    shapes: standoff === null ? [] : [limitLine("y", standoff, unit === "m" ? `standoff ${standoff} m` : "standoff")],
  });
  // Unseen, it keeps the standoff and its label in view.
  const anchor = () => ({
    x: [0], y: [standoff - 0.06 * Math.abs(Math.min(closest.at(-1), 5 * standoff) - standoff)],
    mode: "markers", opacity: 0, hoverinfo: "skip",
  });
  const GOLDEN = 0.618034; // spreads the dots evenly, and the same way each time

  plot("spread", [anchor(), {
    x: campaign.planner.map((planner, n) => planner + 0.6 * ((n * GOLDEN) % 1) - 0.3),
    y: closest, text: campaign.seed, mode: "markers",
    marker: {
      size: 6, opacity: 0.75, color: campaign.violation.map((bad) => (bad ? colours.bad : colours.line)),
    },
    hovertemplate: `seed %{text}: %{y} ${unit}<extra></extra>`,
  }], {
    ...shared(),
    xaxis: axis({
      tickvals: campaign.planners.map((_, n) => n), ticktext: campaign.planners.map(asText),
      range: [-0.5, campaign.planners.length - 0.5], showgrid: false, automargin: true,
    }),
  });

  plot("tail", [anchor(), {
    x: [0, ...campaign.share], y: [closest[0], ...closest], mode: "lines",
    line: { color: colours.line, shape: "vh" },
    hovertemplate: `%{x:.3g}% within %{y} ${unit}<extra></extra>`,
  }], { ...shared(), xaxis: axis({ ticksuffix: "%", range: [0, 102] }) });
}
