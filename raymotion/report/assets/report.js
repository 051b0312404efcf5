// Ties the controls to the charts and the player.
const byId = (id) => document.getElementById(id);
const content = JSON.parse(byId("content").textContent);
const controls = { play: byId("play"), time: byId("time"), turn: byId("turn") };
const player = new Player(byId("stage"), content.skeleton, controls);
const CURVES = ["apd", "ade", "fde"];
const curveCharts = CURVES.map(() => byId("by-samples").appendChild(document.createElement("div")));

const colourOf = (name) => content.colours[content.series.indexOf(name) % content.colours.length] ?? "#111";
const currentView = () => content.views[byId("view").value];
const currentPoint = () => currentView().points[byId("point").value];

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
  playable.sort(([, a], [, b]) => a.series.localeCompare(b.series) || a.metrics.ade - b.metrics.ade);
  fill("point", playable.map(([index, point]) => [index, `${point.series} ${point.label}`]));
  return showPoint();
}

function showFront() {
  const [x, y] = [byId("x-axis").value, byId("y-axis").value];
  return drawFront(byId("front"), currentView(), x, y, content.objectives, colourOf, currentPoint());
}

function showPoint() {
  const point = currentPoint();
  const showcase = content.showcases[point?.showcase];
  fill("clip", (showcase?.clips ?? []).map((clip, index) => [index, clip.title]), byId("clip").value);
  showClip();
  byId("motion-note").textContent = showcase
    ? "Left is blue, right is orange, and the truth is grey. Apart from the closest, the samples are random."
    : "No point has motions to play yet.";
  const playable = currentView().points.filter((each) => each.showcase !== null);
  CURVES.forEach((name, index) => drawBySamples(curveCharts[index], name, playable, content.showcases, colourOf, point));
  byId("by-samples-note").textContent = showcase
    ? `The first K samples, on ${showcase.windows} evenly spaced windows. The bold line is the point that is playing.`
    : "";
  return showFront();
}

function showClip() {
  const showcase = content.showcases[currentPoint()?.showcase];
  player.show(showcase?.clips[byId("clip").value], showcase?.stride);
}

function showImportances() {
  const byObjective = content.importances[content.series[byId("importance-series").value]];
  const known = Object.keys(byObjective).length > 0;
  byId("importances").hidden = !known;
  if (known) drawImportances(byId("importances"), byObjective, ["#555", "#e69f00", "#56b4e9"]);
  byId("importances-note").textContent = known
    ? "Each parameter's share of an objective's variation, by fANOVA. With few trials, read it as a hint."
    : "This needs at least five complete trials.";
}

const viewName = (view) => (view.name === "validation" ? "validation" : `test, ${view.name} protocol`);
fill("view", content.views.map((view, index) => [index, viewName(view)]));
fill("importance-series", [...content.series.entries()]);
byId("view").onchange = showView;
byId("x-axis").onchange = byId("y-axis").onchange = showFront;
byId("point").onchange = showPoint;
byId("clip").onchange = showClip;
byId("importance-series").onchange = showImportances;
showImportances();
drawHypervolume(byId("hypervolume"), content.hypervolume, colourOf);
showView().then(() => {
  byId("front").on("plotly_click", ({ points: [clicked] }) => {
    if (currentView().points[clicked.customdata]?.showcase == null) return;
    byId("point").value = clicked.customdata;
    showPoint();
  });
  document.body.dataset.ready = "true";
});
