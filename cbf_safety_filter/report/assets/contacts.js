"use strict";
{
  const { east, north, miss, speed, seed, violation, radius, limit } = data.contacts;
  const dots = (x, y) => ({
    x, y, mode: "markers", text: seed.map((_, n) => `seed ${seed[n]}: ${miss[n]} m, ${speed[n]} m/s`),
    marker: { size: 6, opacity: 0.75, color: violation.map((bad) => (bad ? colours.bad : colours.line)) },
    hovertemplate: "%{text}<extra></extra>",
  });
  const bound = (type, x0, y0, x1, y1) => ({
    type, x0, y0, x1, y1, opacity: 0.8, line: { color: colours.bad, width: 1, dash: "dash" },
  });
  const titled = (text, more) => axis({ title: { text }, automargin: true, ...more });
  const margin = { l: 60, r: 10, t: 10, b: 40 };
  const reach = 1.1 * Math.max(radius, ...miss);

  plot("map", [dots(east, north)], {
    margin, shapes: [bound("circle", -radius, -radius, radius, radius)],
    xaxis: titled("east of the site (m)", { range: [-reach, reach] }),
    yaxis: titled("north (m)", { range: [-reach, reach], scaleanchor: "x" }),
  });
  plot("speeds", [dots(miss, speed)], {
    margin, shapes: [bound("rect", 0, 0, radius, limit)],
    xaxis: titled("distance from the site's centre (m)", { range: [0, reach] }),
    yaxis: titled("speed (m/s)", { range: [0, 1.1 * Math.max(limit, ...speed)] }),
  });
}
