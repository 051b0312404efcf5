// Ties the controls to the charts and the player.
const byId = (id) => document.getElementById(id);
const content = JSON.parse(byId("content").textContent);
const controls = { play: byId("play"), time: byId("time"), turn: byId("turn") };
const player = new Player(byId("stage"), content.skeleton, controls);
const CURVES = ["apd", "ade", "fde"];
const curveCharts = CURVES.map(() => byId("by-samples").appendChild(document.createElement("div")));

const colourOf = (name) => (Object.hasOwn(content.colours, name) ? content.colours[name] : theme("ink"));
const nameOf = (name) => (Object.hasOwn(content.names, name) ? content.names[name] : name);
const currentSeries = () => content.series[byId("sweep").value];
const playingTrial = () => (currentPoint()?.series === currentSeries() ? currentPoint().trial : undefined);
let shownTrial;
const currentView = () => content.views[byId("view").value];
const currentPoint = () => currentView().points[byId("point").value];

const pointsOfModel = (point) => currentView().points.filter((each) => each.model === point?.model);

function element(tag, properties = {}, ...children) {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...children);
  return made;
}

function fill(id, options, wanted) {
  byId(id).replaceChildren(...options.map(([value, label]) => new Option(label, value)));
  if (options.some(([value]) => String(value) === String(wanted))) byId(id).value = wanted;
  byId(id).disabled = options.length < 2;
}

function showView() {
  const { points } = currentView();
  const objectives = Object.keys(content.objectives);
  const metrics = [...new Set([...objectives, ...points.flatMap((point) => Object.keys(point.metrics))])];
  const options = metrics.map((name) => [name, name]);
  const [across, up] = objectives.length > 1 ? objectives : [metrics[1], objectives[0]];
  fill("x-axis", options, byId("x-axis").value || across);
  fill("y-axis", options, byId("y-axis").value || up);
  const playable = [...points.entries()].filter(([, point]) => point.showcase !== null);
  playable.sort(([, a], [, b]) => a.series.localeCompare(b.series) || a.model - b.model || a.diversity - b.diversity);
  const first = (test) => playable.find(([, point]) => test(point));
  const recommended = playable.filter(([, point]) => point.recommended).sort(([, a], [, b]) => a.metrics.ade - b.metrics.ade);
  const leading = recommended[0] ?? first((point) => point.natural) ?? first((point) => point.kind === "front");
  fill("point", playable.map(([index, point]) => [index, `${nameOf(point.series)} ${point.label}`]), leading?.[0]);
  return showPoint();
}

function showFront() {
  const [x, y] = [byId("x-axis").value, byId("y-axis").value];
  return new FrontChart(byId("front"), currentView(), x, y, content, colourOf, currentPoint()).draw();
}

function showPoint() {
  const point = currentPoint();
  const showcase = content.showcases[point?.showcase];
  fill("clip", (showcase?.clips ?? []).map((clip, index) => [index, clip.title]), byId("clip").value);
  showClip();
  showRange(point);
  showReliability(point, showcase);
  // The charts of the search follow the trial that is playing.
  if (shownTrial !== `${point?.series} ${point?.trial}`) {
    shownTrial = `${point?.series} ${point?.trial}`;
    if (point) byId("sweep").value = content.series.indexOf(point.series);
    showSweep();
  }
  byId("motion-note").textContent = showcase
    ? "Left is blue, right is orange, and the truth is grey. The least natural futures stray furthest from any real pose."
    : "No point has motions to play yet.";
  // A model's curves are those of its own setting, or of the middle of its diversity range.
  const hasOwnSetting = (each) => pointsOfModel(each).some((other) => other.diversity === null);
  const isMiddle = (each) => each.diversity === (hasOwnSetting(each) ? null : 0.5);
  const playable = currentView().points.filter((each) => each.showcase !== null && isMiddle(each));
  const middle = pointsOfModel(point).find(isMiddle);
  CURVES.forEach((name, index) => drawBySamples(curveCharts[index], name, playable, content.showcases, colourOf, middle));
  byId("by-samples-note").textContent = showcase
    ? `The first K samples, on ${showcase.windows} evenly spaced windows. The bold line is the model that is playing` +
      (hasOwnSetting(point) ? "." : ", at diversity 0.5.")
    : "";
  return showFront();
}

function showRange(point) {
  byId("range").hidden = point?.diversity == null;
  if (byId("range").hidden) return;
  byId("diversity").value = point.diversity;
  const names = ["apd", "ade", "energy", "pose_outliers"].filter((name) => name in point.metrics);
  const scores = names.map((name) => `${name} ${point.metrics[name].toPrecision(3)}`);
  byId("range-scores").textContent = `${point.diversity}: ${scores.join(", ")}`;
  const warnings = point.kind === "infeasible" ? [`It breaks the constraint on ${point.broken.join(" and ")}.`] : [];
  if (point.metrics.pose_outliers > content.natural) warnings.push("It is not natural.");
  byId("broken").textContent = warnings.join(" ");
}

function showReliability(point, showcase) {
  byId("reliability-section").hidden = !showcase?.reliability.length;
  if (!byId("reliability-section").hidden) drawReliability(byId("reliability"), showcase.reliability, colourOf(point.series));
}

function slide() {
  const wanted = pointsOfModel(currentPoint()).find((point) => point.diversity === byId("diversity").valueAsNumber);
  byId("point").value = currentView().points.indexOf(wanted);
  showPoint();
}

function showClip() {
  const showcase = content.showcases[currentPoint()?.showcase];
  const clip = showcase?.clips[byId("clip").value];
  byId("futures").options[0].text = clip?.probabilities ? "likeliest first" : "closest and random";
  byId("futures").disabled = !clip?.worst;
  const worst = Boolean(clip?.worst) && byId("futures").value === "worst";
  player.show(worst ? { ...clip, futures: clip.worst, probabilities: clip.worst_probabilities } : clip, showcase?.stride, worst);
}

function showSweep() {
  const { complete, short } = content.parameters[currentSeries()];
  const metrics = [...new Set([...short, ...complete].flatMap((trial) => Object.keys(trial.metrics)))];
  const scores = metrics.map((name) => [name, content.metrics[name]?.title ?? name]);
  fill("score", scores, byId("score").value || Object.keys(content.objectives).at(-1));
  const terms = [...new Set(Object.values(content.losses[currentSeries()]).flatMap(Object.keys))];
  const lastTotal = terms.findLast((term) => term.endsWith("/total"));
  fill("term", terms.map((term) => [term, term]), terms.includes(byId("term").value) ? byId("term").value : lastTotal);
  const byObjective = content.importances[currentSeries()];
  byId("importances-section").hidden = !Object.keys(byObjective).length;
  byId("losses-section").hidden = !terms.length;
  if (!byId("importances-section").hidden) drawImportances(byId("importances"), byObjective, ["#888", "#e69f00", "#56b4e9"]);
  showParameters();
  showLosses();
}

function showParameters() {
  const trials = content.parameters[currentSeries()];
  const metric = byId("score").value;
  const score = content.metrics[metric] ?? { title: metric };
  const names = [...new Set([...trials.complete, ...trials.short].flatMap((trial) => Object.keys(trial.params)))];
  byId("parameters").querySelectorAll(".js-plotly-plot").forEach((chart) => Plotly.purge(chart));
  const figures = names.map((name) => {
    const trend = element("span", { className: "note", textContent: trendText(trials.trends[metric]?.[name], score) });
    return element("figure", {}, element("figcaption", {}, name, trend), element("div"));
  });
  byId("parameters").replaceChildren(...figures);
  const colour = colourOf(currentSeries());
  names.forEach((name, index) => drawParameter(figures[index].lastChild, name, metric, score, trials, colour, playingTrial()));
}

function showLosses() {
  const pages = content.mlflow[currentSeries()];
  const page = pages[playingTrial()] ?? pages.sweep;
  const whose = playingTrial() in pages ? `Trial ${playingTrial()}` : "The sweep";
  Object.assign(byId("mlflow"), { hidden: !page, href: page ?? "", textContent: `${whose} in MLflow` });
  if (byId("losses-section").hidden) return;
  drawLosses(byId("losses"), content.losses[currentSeries()], byId("term").value, colourOf(currentSeries()), playingTrial());
}

function showAll() {
  drawHypervolume(byId("hypervolume"), content.hypervolume, colourOf, nameOf);
  showSweep();
  return showPoint();
}

const viewName = (view) => (view.name === "validation" ? "validation" : `test, ${view.name} protocol`);
fill("view", content.views.map((view, index) => [index, viewName(view)]), content.views.findIndex((view) => view.points.length));
fill("sweep", content.series.map((name, index) => [index, nameOf(name)]));
byId("view").onchange = showView;
byId("x-axis").onchange = byId("y-axis").onchange = showFront;
byId("point").onchange = showPoint;
byId("clip").onchange = byId("futures").onchange = showClip;
byId("diversity").oninput = slide;
byId("sweep").onchange = showSweep;
byId("score").onchange = showParameters;
byId("term").onchange = showLosses;
matchMedia("(prefers-color-scheme: dark)").onchange = showAll;
let resizing;
window.onresize = () => {
  clearTimeout(resizing);
  resizing = setTimeout(showFront, 300);
};
drawHypervolume(byId("hypervolume"), content.hypervolume, colourOf, nameOf);
showView().then(() => {
  byId("front").on("plotly_click", ({ points: [{ xaxis, yaxis }], event }) => {
    // A point without motions may lie on top of the one that was meant.
    const box = byId("front").getBoundingClientRect();
    const away = ({ metrics }) =>
      Math.hypot(
        box.x + xaxis._offset + xaxis.d2p(metrics[byId("x-axis").value]) - event.clientX,
        box.y + yaxis._offset + yaxis.d2p(metrics[byId("y-axis").value]) - event.clientY,
      );
    const near = currentView().points.filter((point) => point.showcase !== null && away(point) < 12);
    if (!near.length) return;
    byId("point").value = currentView().points.indexOf(near.reduce((a, b) => (away(b) < away(a) ? b : a)));
    showPoint();
  });
  document.body.dataset.ready = "true";
});
