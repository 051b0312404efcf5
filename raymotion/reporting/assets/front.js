// The chart of the fronts. One series is filled by its pose outliers. Several have their own colours and shapes.
const KINDS = {
  front: { name: "front", marker: { size: 11 } },
  confirmed: { name: "confirmed", marker: { size: 11 } },
  dominated: { name: "dominated", marker: { size: 7, opacity: 0.35 } },
  pruned: { name: "stopped early", marker: { size: 6, symbol: "cross-thin-open", opacity: 0.6 } },
  infeasible: { name: "breaks a constraint", marker: { size: 8, symbol: "x-thin-open", line: { width: 2 } } },
  published: { name: "published", marker: { size: 15, symbol: "star" } },
  quoted: { name: "quoted at second hand", marker: { size: 13, symbol: "star-open" } },
  recorded: { name: "recorded", marker: { size: 11, symbol: "square" } },
  baseline: { name: "baseline", marker: { size: 18, symbol: "diamond-open", line: { width: 1.5 } } },
};
const SHAPES = ["circle", "triangle-up", "triangle-down", "cross", "x", "pentagon", "hexagon", "triangle-left"];
const OUTSIDE = ["published", "quoted", "recorded"];
const NARROW = 560;
const MOST_LABELS = 12;
const isMain = (kind) => kind === "front" || kind === "confirmed";

function hoverText(point, x, y) {
  const spread = (name) => (name in point.spread ? ` ± ${point.spread[name].toPrecision(2)}` : "");
  const metrics = [...new Set([x, y, "energy", "pose_outliers"])].filter((name) => name in point.metrics);
  return [
    `<b>${text(`${point.series} ${point.label}`)}</b>, ${KINDS[point.kind].name}`,
    ...metrics.map((name) => `<b>${text(name)}</b> ${rounded(point.metrics[name])}${spread(name)}`),
    ...Object.entries(point.params).map(([name, value]) => `${text(name)} ${text(rounded(value))}`),
  ].join("<br>");
}

// A pruned trial is half trained, and may not stretch the axes.
function withinTheRest(points, metric) {
  const rest = points.filter((point) => point.kind !== "pruned").map((point) => point.metrics[metric]);
  const [low, high] = [Math.min(...rest), Math.max(...rest)];
  const room = 0.15 * Math.max(high - low, 0.2 * Math.abs(high));
  return (point) => !rest.length || (point.metrics[metric] >= low - room && point.metrics[metric] <= high + room);
}

class FrontChart {
  constructor(element, view, x, y, content, colourOf, chosen) {
    Object.assign(this, { element, view, x, y, content, colourOf, chosen });
    this.points = view.points.filter((point) => x in point.metrics && y in point.metrics);
    this.points = this.points.filter(withinTheRest(this.points, x)).filter(withinTheRest(this.points, y));
    this.points.sort((first, second) => first.metrics[x] - second.metrics[x]);
    this.series = [...new Set(this.points.map((point) => point.series))];
    this.several = this.series.filter(Boolean).length > 1;
    this.joined = Object.keys(content.objectives).length === 2 && x in content.objectives && y in content.objectives;
  }

  async draw() {
    const traces = [...this.guides(), ...this.seriesKeys(), ...Object.keys(KINDS).flatMap((kind) => this.ofKind(kind))];
    await plot(this.element, [...traces, ...this.rings()], this.layout());
    await Plotly.relayout(this.element, { annotations: this.labels() });
  }

  places(points) {
    return { x: points.map((point) => point.metrics[this.x]), y: points.map((point) => point.metrics[this.y]) };
  }

  shapeOf(series) {
    return SHAPES[this.content.series.indexOf(series) % SHAPES.length];
  }

  key(name, legendgroup, style) {
    return { x: [null], y: [null], mode: "markers", name, legendgroup, ...style };
  }

  // The range of the model that is playing, and the natural fronts. Their rings show a front of one point too.
  guides() {
    const traces = [];
    const range = this.points.filter((point) => point.model === this.chosen?.model).sort((a, b) => a.metrics.apd - b.metrics.apd);
    const line = { color: theme("grid"), width: 7 };
    if (range.length > 1) traces.push({ ...this.places(range), mode: "lines", hoverinfo: "skip", showlegend: false, line });
    const style = (color, size) => ({
      mode: "lines+markers",
      line: { color, dash: "dash", width: 2.5 },
      marker: { color, size, opacity: 0.3 },
    });
    const green = this.content.outlierColours[0][1];
    const fronts = this.series.map((name) => this.points.filter((point) => point.series === name && point.natural));
    for (const natural of this.joined ? fronts.filter((front) => front.length) : []) {
      const color = this.several ? this.colourOf(natural[0].series) : green;
      const hidden = { hoverinfo: "skip", legendgroup: "natural", showlegend: false };
      traces.push({ ...this.places(natural), ...style(color, 21), ...hidden, name: "natural front" });
    }
    if (traces.some((trace) => trace.legendgroup === "natural")) {
      traces.push(this.key("natural front", "natural", style(this.several ? theme("faint") : green, 14)));
    }
    return traces;
  }

  seriesKeys() {
    const named = this.series.filter((name) => name && (this.several || this.view.titles[name].includes("(")));
    const keys = named.map((name) => {
      const marker = { size: 11, color: this.colourOf(name), symbol: this.shapeOf(name) };
      return this.key(text(this.view.titles[name]), `series ${name}`, { marker });
    });
    const hollow = { size: 10, color: theme("faint"), symbol: "circle-open" };
    const hasHollow = this.several && this.points.some((point) => isMain(point.kind) && this.isUnnatural(point));
    return hasHollow ? [...keys, this.key("unnatural", "unnatural", { marker: hollow })] : keys;
  }

  isUnnatural(point) {
    return point.metrics.pose_outliers > this.content.natural;
  }

  ofKind(kind) {
    const style = KINDS[kind];
    const points = this.points.filter((point) => (kind === "baseline" ? point.baseline : point.kind === kind));
    if (!points.length) return [];
    const ownInk = this.several ? theme("faint") : this.colourOf(points[0].series);
    const color = OUTSIDE.includes(kind) ? theme("ink") : ownInk;
    const keys = isMain(kind) && this.several ? [] : [this.key(style.name, kind, { marker: { ...style.marker, color } })];
    const bySeries = this.series.map((name) => points.filter((point) => point.series === name));
    return [...keys, ...bySeries.filter((some) => some.length).map((some) => this.trace(kind, some))];
  }

  trace(kind, points) {
    const { series } = points[0];
    const color = this.colourOf(series);
    const bars = (name) => ({ array: points.map((point) => point.spread[name] ?? 0), thickness: 1, width: 3, color });
    return {
      ...this.places(points),
      ...(kind === "confirmed" && { error_x: bars(this.x), error_y: bars(this.y) }),
      showlegend: false,
      legendgroup: isMain(kind) && this.several ? `series ${series}` : kind,
      mode: kind === "front" && this.joined ? "markers+lines" : "markers",
      cliponaxis: false,
      marker: { symbol: this.shapeOf(series), ...KINDS[kind].marker, color, ...this.fill(kind, points, color) },
      line: { color, width: 1.5 },
      hovertext: points.map((point) => hoverText(point, this.x, this.y)),
      hoverinfo: kind === "baseline" ? "skip" : "text",
    };
  }

  fill(kind, points, color) {
    const isJudged = points.every((point) => "pose_outliers" in point.metrics);
    if (!(isJudged && (isMain(kind) || kind === "dominated"))) return {};
    const line = { color, width: isMain(kind) ? 2 : 0.5 };
    if (this.several) return { color: points.map((point) => (this.isUnnatural(point) ? theme("paper") : color)), line };
    return { color: points.map((point) => point.metrics.pose_outliers), coloraxis: "coloraxis", opacity: 1, line };
  }

  rings() {
    const ring = (name, points, size, line) => ({
      ...this.places(points),
      mode: "markers",
      marker: { size, symbol: name === "playing" ? "square-open" : "circle-open", color: theme("ink"), line },
      name,
      hoverinfo: "skip",
    });
    const recommended = this.points.filter((point) => point.recommended);
    const playing = this.points.filter((point) => point === this.chosen && !point.recommended);
    const traces = [ring("recommended", recommended, 26, { width: 2.5 }), ring("playing", playing, 22, { width: 1 })];
    return traces.filter((trace) => trace.x.length);
  }

  layout() {
    const { outlierColours, metrics } = this.content;
    const isNarrow = this.element.clientWidth < NARROW;
    const titled = (name) => {
      const better = metrics[name] ? ` (${metrics[name].higher ? "higher" : "lower"} is better)` : "";
      return { title: { text: text(metrics[name]?.title ?? name) + better, standoff: 6 } };
    };
    const most = outlierColours.at(-1)[0];
    const colorscale = outlierColours.map(([share, colour]) => [share / most, colour]);
    const beside = { title: { text: "pose outliers, %", side: "right" }, thickness: 10 };
    const above = { title: { text: "pose outliers, %", side: "top" }, thickness: 8, orientation: "h", y: 1, yanchor: "bottom" };
    return {
      height: isNarrow ? 600 : 520,
      xaxis: titled(this.x),
      yaxis: titled(this.y),
      uirevision: [this.view.name, this.x, this.y].join(),
      legend: { orientation: "h", y: -0.16, yanchor: "top", font: { size: 12 } },
      coloraxis: { cmin: 0, cmax: most, colorscale, colorbar: isNarrow ? above : beside },
    };
  }

  // Each label takes the nearest place that covers no other, and no leading point. One without a place is left out.
  labels() {
    const { xaxis, yaxis } = this.element._fullLayout;
    const centre = (point) => [xaxis.d2p(point.metrics[this.x]), yaxis.d2p(point.metrics[this.y])];
    const box = ([x, y], width, height) => ({ x, y, width, height });
    const overlap = (a, b) => 2 * Math.abs(a.x - b.x) < a.width + b.width && 2 * Math.abs(a.y - b.y) < a.height + b.height;
    const inside = (a) => a.x > a.width / 2 && a.x < xaxis._length - a.width / 2 && a.y > 8 && a.y < yaxis._length - 8;
    const outside = this.points.filter((point) => OUTSIDE.includes(point.kind));
    const main = this.points.filter((point) => isMain(point.kind));
    const recommended = this.points.filter((point) => point.recommended);
    const others = this.several || main.length > MOST_LABELS ? [] : main.filter((point) => !point.recommended);
    const taken = [...outside, ...main].map((point) => box(centre(point), 12, 12));
    const pen = Object.assign(document.createElement("canvas").getContext("2d"), { font: `12px ${FONT}` });
    const labels = [];
    for (const point of [...recommended, ...outside, ...others]) {
      const short = point.label.split(" ")[0];
      const ours = this.several ? `${this.content.names[point.series] ?? point.series} ${short}` : short;
      const words = point.series ? ours : point.label;
      const width = pen.measureText(words).width + 6;
      const [x, y] = centre(point);
      const gaps = others.includes(point) ? [8] : [point.recommended ? 16 : 9, 28, 46, 66];
      const directions = [[0, 1], [1, 0], [0, -1], [-1, 0], [1, 1], [1, -1], [-1, 1], [-1, -1]];
      const options = gaps.flatMap((gap) =>
        directions.map(([across, down]) => ({ ...box([x + across * (gap + width / 2), y + down * (gap + 9)], width, 18), gap })),
      );
      const free = options.find((option) => inside(option) && !taken.some((other) => overlap(option, other)));
      if (!free) continue;
      taken.push(free);
      const color = this.colourOf(point.series);
      labels.push({
        x: point.metrics[this.x],
        y: point.metrics[this.y],
        ax: free.x - x,
        ay: free.y - y,
        text: text(words),
        font: { size: 12, color },
        arrowhead: 0,
        arrowwidth: 1,
        arrowcolor: free.gap > 20 ? color : "rgba(0,0,0,0)",
        standoff: 6,
      });
    }
    return labels;
  }
}
