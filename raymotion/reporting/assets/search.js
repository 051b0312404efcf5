// The charts of the search: scores against parameters, losses, importances and hypervolume.
const SURE = 0.05;

function trendText(trend, score) {
  if (!trend) return "";
  const [correlation, chance] = trend;
  if (chance > SURE) return `no clear trend (ρ = ${correlation.toFixed(2)})`;
  const advice = correlation > 0 === score.higher ? "raise it" : "lower it";
  return `${advice} for a better ${score.title} (ρ = ${correlation.toFixed(2)})`;
}

function drawParameter(element, name, metric, score, { complete, short }, color, chosenTrial) {
  const values = [...complete, ...short].filter(({ params }) => name in params).map(({ params }) => params[name]);
  const isNumeric = values.every((value) => typeof value === "number");
  const isWide = isNumeric && Math.min(...values) > 0 && Math.max(...values) > 5 * Math.min(...values);
  const trace = (trials, label, marker) => {
    const scored = trials.filter((trial) => metric in trial.metrics && name in trial.params);
    return {
      x: scored.map(({ params }) => (isNumeric ? params[name] : text(params[name]))),
      y: scored.map(({ metrics }) => metrics[metric]),
      hovertext: scored.map(({ trial }) => `trial ${trial}, ${label}`),
      hoverinfo: "x+y+text",
      mode: "markers",
      marker,
    };
  };
  const ring = { color: theme("ink"), size: 17, symbol: "circle-open" };
  const traces = [
    trace(short, "at its first rung", { color, size: 7, symbol: "circle-open" }),
    trace(complete, "complete", { color, size: 9 }),
    trace(complete.filter(({ trial }) => trial === chosenTrial), "playing", ring),
  ];
  const xaxis = isNumeric ? { type: isWide ? "log" : "linear", nticks: 5 } : { type: "category" };
  if (isWide) xaxis.tickvals = [0, 0.5, 1].map((share) => logTick(values, share));
  const margin = { l: 45, r: 10, t: 5, b: 25 };
  return plot(element, traces, { height: 170, margin, showlegend: false, xaxis, yaxis: { nticks: 5 } });
}

function logTick(values, share) {
  const least = Math.min(...values);
  return Number((least * (Math.max(...values) / least) ** share).toPrecision(2));
}

function drawLosses(element, curves, term, color, chosenTrial) {
  const trials = Object.entries(curves).filter(([, terms]) => term in terms);
  const traces = trials.map(([trial, terms]) => {
    const isChosen = trial === String(chosenTrial ?? "run");
    return {
      x: terms[term].epochs,
      y: terms[term].values,
      hovertext: trial === "run" ? trial : `trial ${trial}`,
      hoverinfo: "x+y+text",
      mode: isChosen || terms[term].epochs.length === 1 ? "lines+markers" : "lines",
      opacity: isChosen ? 1 : 0.35,
      line: { color, width: isChosen ? 3.5 : 1.5 },
    };
  });
  const values = traces.flatMap((trace) => trace.y);
  const isWide = Math.min(...values) > 0 && Math.max(...values) > 10 * Math.min(...values);
  const yaxis = { title: { text: text(term) }, type: isWide ? "log" : "linear" };
  const epochs = Math.max(...traces.flatMap((trace) => trace.x));
  const xaxis = { title: { text: "epoch" }, dtick: Math.ceil(epochs / 8) };
  return plot(element, traces, { showlegend: false, xaxis, yaxis });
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

function drawHypervolume(element, curves, colourOf, nameOf) {
  const traces = Object.entries(curves).map(([name, curve]) => ({
    name: text(nameOf(name)),
    x: curve.map(([minutes]) => minutes),
    y: curve.map(([, volume]) => volume),
    mode: "lines",
    line: { shape: "hv", color: colourOf(name) },
  }));
  const axes = { xaxis: { title: { text: "core-minutes" } }, yaxis: { title: { text: "hypervolume" } } };
  return plot(element, traces, { height: 355, ...axes });
}
