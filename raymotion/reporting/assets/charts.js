// What all the Plotly charts share, and those of one model. Plotly reads some HTML, so every name passes through `text`.
const text = (value) => String(value).replace(/&/g, "&amp;").replace(/</g, "&lt;").replace(/>/g, "&gt;");
const rounded = (value) => (typeof value === "number" ? Number(value.toPrecision(4)) : value);
const theme = (name) => getComputedStyle(document.documentElement).getPropertyValue(`--${name}`).trim();
const FONT = "system-ui, sans-serif";

function plot(element, traces, layout) {
  const axis = (own) => ({ gridcolor: theme("grid"), zeroline: false, automargin: true, ...own });
  const whole = {
    height: 320,
    margin: { l: 50, r: 10, t: 10, b: 45 },
    font: { family: FONT, size: 13, color: theme("ink") },
    paper_bgcolor: theme("paper"),
    plot_bgcolor: theme("paper"),
    legend: { orientation: "h", y: 1, yanchor: "bottom" },
    hovermode: "closest",
    hoverlabel: { bgcolor: theme("card"), font: { color: theme("ink") }, align: "left" },
    ...layout,
    xaxis: axis(layout.xaxis),
    yaxis: axis(layout.yaxis),
  };
  element.style.height = `${whole.height}px`;
  return Plotly.react(element, traces, whole, { responsive: true, displayModeBar: false });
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
