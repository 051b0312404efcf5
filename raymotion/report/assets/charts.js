// The Plotly charts. Plotly reads some HTML in its labels, so every name passes through `text`.
const text = (value) => String(value).replace(/&/g, "&amp;").replace(/</g, "&lt;").replace(/>/g, "&gt;");
const rounded = (value) => (typeof value === "number" ? Number(value.toPrecision(4)) : value);

const KINDS = {
  front: { name: "front", marker: { size: 11 } },
  confirmed: { name: "confirmed", marker: { size: 11 } },
  dominated: { name: "dominated", marker: { size: 8, opacity: 0.35 } },
  pruned: { name: "stopped early", marker: { size: 8, symbol: "circle-open", opacity: 0.6 } },
  infeasible: { name: "breaks a constraint", marker: { size: 8, symbol: "x-thin-open", line: { width: 2 } } },
  published: { name: "published", marker: { size: 15, symbol: "star" } },
  quoted: { name: "quoted at second hand", marker: { size: 13, symbol: "star-open" } },
  recorded: { name: "recorded", marker: { size: 11, symbol: "square" } },
  baseline: { name: "baseline", marker: { size: 18, symbol: "diamond-open", line: { width: 1.5 } } },
};

function plot(element, traces, layout) {
  const axis = (own) => ({ gridcolor: "#ececec", zeroline: false, automargin: true, ...own });
  const whole = {
    height: 320,
    margin: { l: 50, r: 10, t: 10, b: 45 },
    font: { family: "system-ui, sans-serif", size: 13 },
    legend: { orientation: "h", y: 1, yanchor: "bottom" },
    hovermode: "closest",
    ...layout,
    xaxis: axis(layout.xaxis),
    yaxis: axis(layout.yaxis),
  };
  return Plotly.react(element, traces, whole, { responsive: true, displayModeBar: false });
}

function hoverText(point, x, y) {
  const spread = (name) => (name in point.spread ? ` ± ${point.spread[name].toPrecision(2)}` : "");
  return [
    `<b>${text(`${point.series} ${point.label}`)}</b>, ${KINDS[point.kind].name}`,
    ...[...new Set([x, y, "energy", "pose_outliers"])].filter((name) => name in point.metrics).map((name) => `<b>${text(name)}</b> ${rounded(point.metrics[name])}${spread(name)}`),
    ...Object.entries(point.params).map(([name, value]) => `${text(name)} ${text(rounded(value))}`),
  ].join("<br>");
}

function drawFront(element, view, x, y, { objectives, outlierColours }, colourOf, chosen) {
  const points = view.points.filter((point) => x in point.metrics && y in point.metrics);
  points.sort((first, second) => first.metrics[x] - second.metrics[x]);
  const series = [...new Set(points.map((point) => point.series))];
  const several = series.filter(Boolean).length > 1;
  const joined = Object.keys(objectives).length === 2 && x in objectives && y in objectives;
  const places = (some) => ({ x: some.map((p) => p.metrics[x]), y: some.map((p) => p.metrics[y]) });
  const bars = (some, name) => ({ array: some.map((p) => p.spread[name] ?? 0), thickness: 1, width: 3 });
  // A label that would cover another is left out.
  const span = (name) => Math.max(...points.map((p) => p.metrics[name])) - Math.min(...points.map((p) => p.metrics[name]));
  const near = (a, b, name, share) => Math.abs(a.metrics[name] - b.metrics[name]) < share * span(name);
  const taken = [];
  const hasRoom = (point) => !taken.some((p) => near(p, point, x, 0.22) && near(p, point, y, 0.08)) && taken.push(point);
  const traces = [];
  const curve = points.filter((point) => point.model === chosen?.model).sort((a, b) => a.diversity - b.diversity);
  const guide = { mode: "lines", hoverinfo: "skip" };
  if (curve.length > 1) traces.push({ ...places(curve), ...guide, name: "its range", line: { color: "#ccc", width: 6 } });
  for (const name of joined ? series : []) {
    const natural = points.filter((point) => point.series === name && point.natural);
    const line = { color: several ? colourOf(name) : outlierColours[0][1], dash: "dash", width: 2.5 };
    const showlegend = !traces.some((trace) => trace.legendgroup === "natural");
    if (natural.length) {
      traces.push({ ...places(natural), ...guide, line, name: "natural front", legendgroup: "natural", showlegend });
    }
  }
  for (const [kind, style] of Object.entries(KINDS)) {
    const ofKind = points.filter((point) => (kind === "baseline" ? point.baseline : point.kind === kind));
    if (!ofKind.length) continue;
    const main = kind === "front" || kind === "confirmed";
    const outside = ["published", "quoted", "recorded"].includes(kind);
    const key = { x: [null], y: [null], mode: "markers", name: style.name, legendgroup: kind };
    const ink = outside || several ? "#333" : colourOf(ofKind[0].series);
    if (!(main && several)) traces.push({ ...key, marker: { ...style.marker, color: ink } });
    for (const name of series) {
      const some = ofKind.filter((point) => point.series === name);
      if (!some.length) continue;
      const color = colourOf(name);
      const labelled = outside || (main && !several && some.length <= 12);
      const filled = (main || kind === "dominated") && some.every((point) => "pose_outliers" in point.metrics);
      const fill = { color: some.map((point) => point.metrics.pose_outliers), coloraxis: "coloraxis", opacity: 1 };
      traces.push({
        ...places(some),
        ...(kind === "confirmed" && { error_x: bars(some, x), error_y: bars(some, y) }),
        name: text(view.titles[name]),
        showlegend: main && (several || view.titles[name] !== name),
        legendgroup: main && several ? `series ${name}` : kind,
        mode: `markers${kind === "front" && joined ? "+lines" : ""}${labelled ? "+text" : ""}`,
        text: some.map((point) => text(!main ? point.label : hasRoom(point) ? point.label.split(" ")[0] : "")),
        textposition: main ? "bottom right" : "top center",
        cliponaxis: false,
        marker: { ...style.marker, color, ...(filled && { ...fill, line: { color, width: main ? 2 : 0.5 } }) },
        line: { color, width: 1.5 },
        customdata: some.map((point) => view.points.indexOf(point)),
        hovertext: some.map((point) => hoverText(point, x, y)),
        hoverinfo: kind === "baseline" ? "skip" : "text",
      });
    }
  }
  const ring = { size: 24, symbol: "circle-open", color: "#111", line: { width: 2 } };
  const playing = places(points.filter((point) => point === chosen));
  traces.push({ ...playing, mode: "markers", marker: ring, name: "playing", hoverinfo: "skip" });
  const better = { maximize: " (higher is better)", minimize: " (lower is better)" };
  const titled = (name) => ({ title: { text: text(name) + (better[objectives[name]] ?? "") } });
  const layout = { height: 480, xaxis: titled(x), yaxis: titled(y), uirevision: [view.name, x, y].join() };
  const most = outlierColours.at(-1)[0];
  const colorscale = outlierColours.map(([share, colour]) => [share / most, colour]);
  const colorbar = { title: { text: "pose outliers, %", side: "right" }, thickness: 10 };
  const coloraxis = { cmin: 0, cmax: most, colorscale, colorbar };
  return plot(element, traces, { ...layout, coloraxis, hoverlabel: { bgcolor: "white", align: "left" } });
}

function drawBySamples(element, metric, points, showcases, colourOf, chosen) {
  const traces = points.map((point) => {
    const curve = Object.entries(showcases[point.showcase].by_samples);
    return {
      x: curve.map(([k]) => Number(k)),
      y: curve.map(([, scores]) => scores[metric]),
      hovertext: text(`${point.series} ${point.label}`),
      hoverinfo: "x+y+text",
      mode: point === chosen ? "lines+markers" : "lines",
      opacity: point === chosen ? 1 : 0.3,
      line: { color: colourOf(point.series), width: point === chosen ? 3 : 1.5 },
    };
  });
  const xaxis = { type: "log", title: { text: "K" }, tickvals: traces[0]?.x };
  return plot(element, traces, { height: 250, showlegend: false, xaxis, yaxis: { title: { text: metric } } });
}

// Both axes show square roots, which spread out the small probabilities that most futures have.
function drawReliability(element, bins, color) {
  const percent = (share) => `${rounded(100 * share)}%`;
  const ticks = [0, 0.01, 0.05, 0.1, 0.25, 0.5, 1];
  const axis = (title) => ({ title: { text: title }, range: [-0.02, 1.02], tickvals: ticks.map(Math.sqrt), ticktext: ticks.map(percent) });
  const ideal = { x: [0, 1], y: [0, 1], mode: "lines", name: "calibrated", line: { color: "#999", dash: "dash", width: 1 }, hoverinfo: "skip" };
  const observed = {
    x: bins.map((bin) => Math.sqrt(bin.probability)),
    y: bins.map((bin) => Math.sqrt(bin.frequency)),
    hovertext: bins.map((bin) => `${bin.futures} futures: given ${percent(bin.probability)}, nearest ${percent(bin.frequency)}`),
    hoverinfo: "text",
    name: "the model that is playing",
    line: { color },
  };
  const axes = { xaxis: axis("probability given to a future"), yaxis: axis("how often it was the nearest") };
  return plot(element, [ideal, observed], { height: 380, ...axes });
}

function drawImportances(element, byObjective, colours) {
  const traces = Object.entries(byObjective).map(([objective, shares], index) => ({
    type: "bar",
    orientation: "h",
    name: text(objective),
    x: Object.values(shares),
    y: Object.keys(shares).map(text),
    marker: { color: colours[index % colours.length] },
  }));
  const yaxis = { type: "category", categoryorder: "total ascending", dtick: 1, ticksuffix: " " };
  return plot(element, traces, { showlegend: true, xaxis: { title: { text: "share" }, tickformat: ".0%" }, yaxis });
}

function drawHypervolume(element, curves, colourOf) {
  const traces = Object.entries(curves).map(([name, curve]) => ({
    name: text(name),
    x: curve.map(([minutes]) => minutes),
    y: curve.map(([, volume]) => volume),
    mode: "lines",
    line: { shape: "hv", color: colourOf(name) },
  }));
  const axes = { xaxis: { title: { text: "core-minutes" } }, yaxis: { title: { text: "hypervolume" } } };
  return plot(element, traces, { height: 355, ...axes });
}
