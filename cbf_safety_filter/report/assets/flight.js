"use strict";
(async () => {
  const flight = data.flight;
  const { time, units } = flight;
  const last = time.length - 1;
  const PLAY_SECONDS = 20;
  const positionAt = (step) => flight.position.map((values) => values[step]);
  const pressed = (id) => element(id).getAttribute("aria-pressed") === "true";
  const known = (values) => values.filter((value) => value !== null);
  const largest = (values) => values.reduce((a, b) => Math.max(a, b), -Infinity);
  const smallest = (values) => values.reduce((a, b) => Math.min(a, b), Infinity);
  const closest = flight.clearance[flight.closest];
  const standoff = flight.standoff ?? Math.max(closest, 1);

  const fleet = [flight, ...flight.otherCraft];

  // A craft's steps of one mode, each joined to the next step, with gaps between stretches.
  const stretches = (craft, chosen, value) => craft.time.flatMap((_, step) => {
    const end = craft.time.length - 1;
    if (!chosen(step)) return [];
    if (step < end && chosen(step + 1)) return [value(step)];
    return [value(step), value(Math.min(step + 1, end)), null];
  });
  const stepAt = (moment, times = time) => times.reduce(
    (best, value, step) => (Math.abs(value - moment) <= Math.abs(times[best] - moment) ? step : best), 0,
  );

  // ---- The body and the path

  const extent = [0, 1, 2].map((k) => {
    const values = flight.vertices[k].concat(...fleet.map((craft) => known(craft.position[k])), flight.other?.orbit[k] ?? [], flight.room?.vertices[k] ?? []);
    return [smallest(values), largest(values)];
  });
  const size = largest(extent.map(([low, high]) => high - low));
  const arrowFull = largest(known([...flight.bound, ...flight.command.flat()]).map(Math.abs)) || 1;

  // A cube round what is in view, so that all three axes have one scale.
  function cube(step) {
    if (!pressed("follow")) {
      return { centre: extent.map(([low, high]) => (low + high) / 2), half: (flight.room ? 0.9 : 0.62) * size };
    }
    const reach = Math.max(6 * standoff, 1.6 * flight.clearance[step]) / units.metres;
    return { centre: positionAt(step), half: Math.min(reach, size) };
  }

  const label = (step, text, colour, ay) => {
    const [x, y, z] = positionAt(step);
    return {
      x, y, z, text, ax: 0, ay, arrowcolor: colour, arrowwidth: 1, arrowhead: 6,
      bgcolor: colours.panel, font: { color: colour, size: 13 },
    };
  };
  const arrow = (colour, width) => ({
    type: "scatter3d", mode: "lines", x: [], y: [], z: [], hoverinfo: "skip",
    line: { color: colour, width },
  });
  const rock = ({ vertices: [x, y, z], plates: [i, j, k] }) => ({
    type: "mesh3d", x, y, z, i, j, k, color: "#b3a898", hoverinfo: "skip",
    lighting: {
      ambient: 0.27, diffuse: 0.73, specular: 0.03, roughness: 1, fresnel: 0,
      vertexnormalsepsilon: 0, facenormalsepsilon: 0,
    },
    lightposition: { x: -130, y: 130, z: 0 },
  });

  // The vertices of the body that moves in this frame, turned by its quaternion.
  function otherAt(step) {
    const [a, b, c, w] = flight.other.turns.map((values) => values[step]);
    const [x, y, z] = flight.other.vertices;
    return [
      [1 - 2 * (b * b + c * c), 2 * (a * b - c * w), 2 * (a * c + b * w)],
      [2 * (a * b + c * w), 1 - 2 * (a * a + c * c), 2 * (b * c - a * w)],
      [2 * (a * c - b * w), 2 * (b * c + a * w), 1 - 2 * (a * a + b * b)],
    ].map((row, n) => x.map((_, v) => flight.other.places[n][step] + row[0] * x[v] + row[1] * y[v] + row[2] * z[v]));
  }

  const spaceTraces = [
    {
      ...arrow(), name: "craft", mode: "markers+text", text: fleet.map((craft) => asText(craft.name)),
      textposition: "top center", textfont: { color: colours.text, size: 15 },
      marker: { size: 7, color: fleet.map((craft) => craft.colour ?? "#ffffff") },
    },
    arrow(colours.text, 5),
    arrow(colours.good, 5),
    rock(flight),
    ...fleet.flatMap((craft) => flight.modes.map((mode, index) => {
      const along = (values) => stretches(craft, (s) => craft.mode[s] === index, (s) => values[s]);
      const [x, y, z] = craft.position.map(along);
      return { ...arrow(mode.colour, craft === flight ? 6 : 3), x, y, z };
    })),
  ];
  for (const name of ["funnel", "drifts"].filter((each) => flight[each])) {
    const [x, y, z] = flight[name];
    spaceTraces.push({ ...arrow(colours.good, 2), name, x, y, z });
  }
  if (flight.room) {
    const [x, y, z] = flight.room.edges;
    spaceTraces.push(
      { ...rock(flight.room), name: "room", color: colours.line, opacity: 0.06, lighting: { ambient: 1, diffuse: 0 } },
      { ...arrow(colours.faint, 3), x, y, z },
    );
  }
  const moving = [0, 1, 2];
  if (flight.other) {
    const [x, y, z] = flight.other.orbit;
    spaceTraces.push({ ...arrow(colours.faint, 2), name: "orbit", x, y, z });
    moving.push(spaceTraces.push({ ...rock(flight.other), name: flight.other.name }) - 1);
  }
  const eye = Object.fromEntries([..."xyz"].map((name, n) => [name, 1.15 * flight.toward[n]]));
  // An orbit is crossed towards the viewer, so labels above and below would hide each other.
  const aside = flight.other ? { ax: -48, ay: 0 } : {};
  const annotations = [
    { ...label(0, "start", colours.faint, 32), ...aside },
    ...flight.phases.map((phase) => (
      { ...label(phase.first || phase.lowest, phase.name.toLowerCase(), colours.text, -28), ...aside })),
    label(flight.closest, /^\d/.test(flight.closestText) ? `closest: ${flight.closestText}` : flight.closestText, flight.verdictColour,
      flight.phases.length ? 36 : -32),
  ];
  const scene = { aspectmode: "cube", camera: { eye }, hovermode: false, annotations };
  for (const name of "xyz") scene[`${name}axis`] = { visible: false };

  // ---- The charts

  const domains = [[0.72, 0.965], [0.545, 0.675], [0.39, 0.49], [0.275, 0.375], [0.16, 0.26], [0, 0.115]];
  const yName = (row) => (row ? `y${row + 1}` : "y");
  const curve = (row, name, values, colour, more) => ({
    x: time, y: values, yaxis: yName(row), name, mode: "lines", line: { color: colour, ...more },
  });
  const lanes = flight.modes.flatMap((mode, n) => (
    flight.mode.includes(n) ? [{ ...mode, chosen: (s) => flight.mode[s] === n }] : []));
  if (flight.certified.includes(0)) {
    lanes.push({ name: "uncertified", colour: colours.bad, chosen: (s) => !flight.certified[s] });
  }
  const chartTraces = [
    curve(0, "clearance", flight.clearance, colours.line),
    ...flight.otherCraft.map((craft) => (
      { ...curve(0, asText(craft.name), craft.clearance, craft.colour, { width: 1 }), x: craft.time })),
    {
      x: [time[flight.closest]], y: [closest], mode: "markers+text", hoverinfo: "skip",
      text: [flight.closestText], cliponaxis: false, textfont: { color: flight.verdictColour },
      textposition: `${closest > 0.1 * standoff ? "bottom" : "top"} ${time[flight.closest] > time[last] / 2 ? "left" : "right"}`,
      marker: { color: flight.verdictColour, size: 9, symbol: "diamond" },
    },
    curve(1, "barrier", flight.barrier, colours.line),
    ...[0, 1, 2].flatMap((n) => [
      curve(2 + n, "nominal", flight.nominal[n], colours.nominal, { width: 3, shape: "hv" }),
      curve(2 + n, flight.sentName, flight.command[n], colours.good, { width: 1.4, shape: "hv" }),
    ]),
    ...lanes.map((lane, n) => {
      const x = stretches(flight, lane.chosen, (step) => time[step]);
      return {
        x, y: x.map(() => n), yaxis: "y6", mode: "lines+markers", hoverinfo: "skip",
        line: { color: lane.colour, width: 7 },
        // A stretch of one step has no width of its own.
        marker: {
          symbol: "square", color: lane.colour, line: { width: 0 }, opacity: 1,
          size: x.map((_, at) => (x[at + 1] === null ? 6 : 0)),
        },
      };
    }),
  ];

  function heightAxes() {
    const barriers = known(flight.barrier);
    if (pressed("near")) {
      const [low, high] = flight.closeUp;
      return [
        { type: "linear", range: [low, high] },
        { range: [Math.min(low - standoff, smallest(barriers)), high - standoff] },
      ];
    }
    const top = Math.max(largest(known(fleet.flatMap((craft) => craft.clearance))), 2 * standoff);
    const span = Math.max(largest(barriers), standoff);
    return [
      closest > 0.1 * standoff && top > 10 * standoff
        ? { type: "log", dtick: 1, range: [Math.min(closest, standoff) / 2.2, 2.2 * top].map(Math.log10) }
        : { type: "linear", range: [Math.min(closest, 0), 1.05 * top] },
      { range: [Math.min(0, smallest(barriers)) - 0.1 * span, 1.1 * span] },
    ];
  }

  const tint = (text, colour) => `<span style="color:${colour}">${text}</span>`;
  const headings = {
    0: "Clearance (m)",
    1: "Barrier (m): the backup's least margin",
    2: `Thrust (${units.thrust}): ${tint("nominal", colours.faint)}, ` +
      `${tint(flight.sentName, colours.good)}, ${tint("bound", colours.bad)}`,
    5: "Mode",
  };
  const chartLayout = {
    margin: { l: 78, r: 10, t: 4, b: 40 },
    hovermode: "x",
    xaxis: axis({ anchor: "y6", title: { text: `time (${units.time})` }, range: [0, 1.01 * time[last] || 1] }),
    annotations: Object.entries(headings).map(([row, text]) => ({
      text, xref: "paper", yref: "paper", x: 0, y: domains[row][1], xanchor: "left",
      yanchor: "bottom", showarrow: false, font: { color: colours.text, size: 13 },
    })),
    shapes: [
      { type: "line", yref: "paper", y0: 0, y1: 1, x0: 0, x1: 0, line: { color: colours.text, width: 1 } },
      limitLine("y2", 0, ""),
      ...(flight.standoff === null ? [] : [limitLine("y", standoff, `standoff ${standoff} m`)]),
    ],
    yaxis: axis({ domain: domains[0], ...heightAxes()[0] }),
    yaxis2: axis({ domain: domains[1], ...heightAxes()[1] }),
    yaxis6: axis({
      domain: domains[5], range: [lanes.length - 0.5, -0.5], fixedrange: true, showgrid: false,
      tickvals: lanes.map((_, n) => n), ticktext: lanes.map((lane) => asText(lane.name)),
      tickfont: { size: lanes.length > 4 ? 9 : 11 }, automargin: true,
    }),
  };
  for (const { name, first } of flight.phases) {
    const x = time[first];
    chartLayout.annotations.push({
      text: `<b>${name}</b>`, x, yref: "paper", y: domains[0][1], xanchor: "left", yanchor: "top",
      showarrow: false, font: { color: colours.text },
    });
    const line = { color: colours.faint, width: 1, dash: "dot" };
    if (first) chartLayout.shapes.push({ type: "line", yref: "paper", y0: 0, y1: domains[0][1], x0: x, x1: x, line });
  }
  flight.bound.forEach((high, n) => {
    const row = axis({ domain: domains[2 + n], title: { text: "xyz"[n] } });
    chartLayout[`yaxis${3 + n}`] = row;
    if (high === null) return;
    const low = flight.lowBound[n];
    const bound = Math.max(high, -low);
    const peak = (values) => largest(known(values).map(Math.abs));
    // A wild planner must not flatten the curve that matters.
    const top = Math.max(bound, Math.min(peak(flight.nominal[n]), 2 * bound), peak(flight.command[n])) || 1;
    Object.assign(row, { range: [-1.2 * top, 1.2 * top], tickvals: [low, 0, high] });
    chartLayout.shapes.push(limitLine(yName(2 + n), high, ""), limitLine(yName(2 + n), low, ""));
  });

  // ---- The slider

  const slider = element("slider");
  Object.assign(slider, { min: 0, max: time[last], value: 0 });
  function readout(step) {
    const figure = (value, digits, unit) =>
      (value === null ? "unknown" : `${Number(value.toPrecision(digits))} ${unit}`);
    const facts = {
      time: figure(time[step], 5, units.time),
      clearance: figure(flight.clearance[step], 6, "m"),
      barrier: figure(flight.barrier[step], 4, "m"),
      speed: figure(flight.speed[step], 3, "m/s"),
      mode: flight.modes[flight.mode[step]].name,
      certified: flight.certified[step] ? "yes" : "no",
      position: `${positionAt(step).map((v) => Number(v.toPrecision(4))).join(", ")} ${units.length}`,
    };
    element("readout").replaceChildren(...Object.entries(facts).map(([name, value]) => {
      const entry = document.createElement("span");
      entry.append(name, Object.assign(document.createElement("b"), { textContent: value }));
      return entry;
    }));
  }

  function draw() {
    const step = stepAt(Number(slider.value));
    const at = positionAt(step);
    const { centre, half } = cube(step);
    const tips = flight.arrows.map((thrust) => {
      const push = thrust.map((values) => values[step]);
      const reach = 0.15 * half / Math.max(arrowFull, Math.hypot(...push) / 1.8);
      return at.map((value, n) => value + reach * push[n]);
    });
    const moved = {};
    const ranges = {};
    const others = flight.other ? [otherAt(step)] : [];
    [..."xyz"].forEach((name, n) => {
      const places = fleet.map((craft) => craft.position[n][craft === flight ? step : stepAt(time[step], craft.time)]);
      moved[name] = [places, ...tips.map((tip) => [at[n], tip[n]]), ...others.map((each) => each[n])];
      ranges[`scene.${name}axis.range`] = [centre[n] - half, centre[n] + half];
    });
    readout(step);
    return Promise.all([
      Plotly.update("space", moved, ranges, moving),
      Plotly.relayout("charts", { "shapes[0].x0": time[step], "shapes[0].x1": time[step] }),
    ]);
  }

  // At most one drawing a frame, however fast the slider is dragged.
  let waiting = false;
  function redraw() {
    if (waiting) return;
    waiting = true;
    requestAnimationFrame(() => { waiting = false; draw(); });
  }
  const goTo = (moment) => { slider.value = moment; redraw(); };

  function play(before) {
    requestAnimationFrame((now) => {
      if (!pressed("play")) return;
      const moment = Number(slider.value) + time[last] * (now - (before ?? now)) / 1000 / PLAY_SECONDS;
      goTo(moment);
      if (moment < time[last]) play(now);
      else element("play").setAttribute("aria-pressed", false);
    });
  }

  const toggle = (id, changed) => element(id).addEventListener("click", () => {
    element(id).setAttribute("aria-pressed", !pressed(id));
    changed();
  });

  await plot("space", spaceTraces, { scene, margin: { l: 0, r: 0, t: 0, b: 0 } });
  await plot("charts", chartTraces, chartLayout);
  await draw();

  slider.addEventListener("input", redraw);
  element("closest").addEventListener("click", () => goTo(time[flight.closest]));
  element("charts").on("plotly_click", (event) => goTo(event.points[0].x));
  toggle("follow", redraw);
  toggle("play", () => {
    if (stepAt(Number(slider.value)) === last) slider.value = 0;
    play();
  });
  toggle("near", () => {
    const [clearance, barrier] = heightAxes();
    Plotly.relayout("charts", {
      yaxis: axis({ domain: domains[0], ...clearance }),
      yaxis2: axis({ domain: domains[1], ...barrier }),
    });
  });
  element("space").dataset.ready = true;
})();
