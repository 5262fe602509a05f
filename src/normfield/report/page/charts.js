// Elements, maps and charts. Text enters the page only as text nodes, never as markup.

function fill(node, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  node.append(...children);
  return node;
}
const html = (tag, attributes = {}, ...children) =>
  fill(document.createElement(tag), attributes, children);
const svg = (tag, attributes = {}, ...children) =>
  fill(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);

const known = Number.isFinite;
const range = (count) => Array.from({ length: count }, (_, i) => i);
const digits = (value, count = 4) => (known(value) ? String(+value.toPrecision(count)) : "–");
const decimals = (value, count = 2) => (known(value) ? value.toFixed(count) : "–");
const caption = (text) => html("p", { class: "caption" }, text);

// A titled map of value(region), coloured between scale.low and scale.high.
function brainMap({ layout, regions, colours }, title, value, scale) {
  const ramp = colours[scale.ramp];
  const picture = svg("svg", {
    class: layout.seamless ? "map seamless" : "map",
    viewBox: `0 0 ${layout.width} ${layout.height}`,
    role: "img",
    "aria-label": title,
  });
  layout.paths.forEach((d, shape) => {
    const region = layout.owners[shape];
    const v = region < 0 ? NaN : value(region);
    const share = Math.min(1, Math.max(0, (v - scale.low) / (scale.high - scale.low)));
    const colour = known(v) ? ramp[Math.round(share * (ramp.length - 1))] : colours.none;
    const path = picture.appendChild(svg("path", { d, fill: colour }));
    if (region >= 0) {
      path.dataset.region = region;
      path.append(svg("title", {}, `${regions[region]}: ${digits(v, 3)}`));
    }
  });
  for (const [text, x, y, size, centred] of layout.labels) {
    const anchor = centred ? "middle" : "start";
    picture.append(svg("text", { x, y, "font-size": size, "text-anchor": anchor }, text));
  }
  const bar = html("i", { style: `background: linear-gradient(to right, ${ramp})` });
  const legend = html("div", { class: "scale" }, digits(scale.low), bar, digits(scale.high));
  return html("div", {}, html("h4", {}, title), picture, legend);
}

// A linear scale onto pixels, wide enough for the values, with round ticks.
function axis(values, from, to) {
  const finite = values.filter(known);
  let low = finite.reduce((a, b) => Math.min(a, b), finite[0] ?? 0);
  let high = finite.reduce((a, b) => Math.max(a, b), low);
  const margin = (high - low) * 0.06 || Math.abs(low) * 0.05 || 1;
  [low, high] = [low - margin, high + margin];
  const power = 10 ** Math.floor(Math.log10((high - low) / 6));
  const step = power * [1, 2, 5, 10].find((m) => (high - low) / (m * power) <= 6.5);
  const first = Math.ceil(low / step);
  const place = (value) => from + ((value - low) / (high - low)) * (to - from);
  place.ticks = range(Math.floor(high / step) - first + 1).map((i) => (first + i) * step);
  return place;
}

// Axes that hold xs and ys, and ways to draw on them. A point is [x, y].
function chart(xs, ys, label) {
  const [width, height, left, bottom] = [490, 290, 56, 246];
  const [x, y] = [axis(xs, left, width - 8), axis(ys, bottom, 6)];
  const node = svg("svg", { class: "chart", viewBox: `0 0 ${width} ${height}`, role: "img" });
  const text = (words, px, py, anchor) =>
    node.append(svg("text", { x: px, y: py, "text-anchor": anchor }, words));
  for (const tick of y.ticks) {
    node.append(svg("path", { class: "rule", d: `M${left} ${y(tick)}H${width - 8}` }));
    text(digits(tick, 6), left - 6, y(tick) + 4, "end");
  }
  for (const tick of x.ticks) text(digits(tick, 6), x(tick), bottom + 18, "middle");
  text(label, (left + width) / 2, height - 6, "middle");
  const pixels = (points) => points.filter((p) => p.every(known)).map(([a, b]) => [x(a), y(b)]);
  const path = (kind, parts) => {
    if (parts.length) node.append(svg("path", { class: kind, d: `M${parts.join("L")}` }));
  };
  return {
    node,
    line: (kind, points) => path(kind, pixels(points)),
    band: (lower, upper) => path("band", pixels([...lower, ...upper.toReversed()])),
    cloud(points) {
      const d = pixels(points).map((p) => `M${p}h0`).join("");
      node.append(svg("path", { class: "others", d }));
    },
    dots(points) {
      for (const [cx, cy] of pixels(points)) node.append(svg("circle", { class: "point", cx, cy, r: 5 }));
    },
  };
}

// Rows of {region, name, value, reach, note} as points with intervals around zero.
function forest(rows, label, noteHeading) {
  const [left, right, pitch] = [300, 770, 22];
  const bottom = pitch * (rows.length + 1);
  const x = axis([0, ...rows.flatMap((r) => [r.value - r.reach, r.value + r.reach])], left, right);
  const node = svg("svg", { class: "chart", viewBox: `0 0 900 ${bottom + 40}`, role: "img" });
  const text = (words, px, py, anchor) => svg("text", { x: px, y: py, "text-anchor": anchor }, words);
  for (const tick of x.ticks) {
    node.append(svg("path", { class: tick ? "rule" : "zero", d: `M${x(tick)} ${pitch}V${bottom}` }));
    node.append(text(digits(tick), x(tick), bottom + 15, "middle"));
  }
  node.append(text(label, (left + right) / 2, bottom + 34, "middle"), text(noteHeading, 890, 14, "end"));
  rows.forEach(({ region, name, value, reach, note }, i) => {
    const cy = pitch * (i + 1.5);
    const short = name.length > 42 ? `${name.slice(0, 41)}…` : name;
    node.append(svg("g", { class: "pick", "data-region": region },
      text(short, left - 10, cy + 4, "end"),
      svg("path", { class: "interval", d: `M${x(value - reach)} ${cy}H${x(value + reach)}` }),
      svg("circle", { class: "point", cx: x(value), cy, r: 5 }),
      text(note, 890, cy + 4, "end")));
  });
  return node;
}

function table(columns, rows) {
  const row = (tag, cells) => html("tr", {}, ...cells.map((cell) => html(tag, { class: "n" }, cell)));
  return html("table", {},
    html("thead", {}, row("th", columns)),
    html("tbody", {}, ...rows.map((cells) => row("td", cells))));
}
