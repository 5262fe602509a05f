// The subject view. Its state is the values of four menus: subject, map, visit and region.

const data = await load();
const { cells, maps, curves, regions, subjects, scales } = data;
const part = (id) => document.getElementById(id);
const chosen = (id) => Number(part(id).value);
const rowsOf = ({ start, visits }) => range(visits).map((visit) => start + visit);
const subject = () => subjects[chosen("subject")];
const byRank = range(subjects.length).sort((a, b) => subjects[a].rank - subjects[b].rank);
const LISTED = 10;
const Z_SCALE = { low: -4, high: 4, ramp: "signed" };

function menu(id, entries) {
  part(id).replaceChildren(...entries.map(([value, text]) => html("option", { value }, text)));
}

function showSubject() {
  const { group, visits, mean_abs_z, share_extreme, p_value, p_change, flags } = subject();
  const pValue = (p) => (p < 0.001 ? "< 0.001" : digits(p, 2));
  const facts = {
    group,
    visits,
    ...(known(p_value) && { "p-value": pValue(p_value) }),
    ...(known(p_change) && { "p-value of change": pValue(p_change) }),
    "burden (mean |z|)": decimals(mean_abs_z),
    "extreme scores": `${decimals(100 * share_extreme, 0)}%`,
    ...(flags && { flags }),
  };
  part("about").replaceChildren(...Object.entries(facts).map(
    ([label, value]) => html("div", {}, html("dt", {}, label), html("dd", {}, value))));
  const rows = rowsOf(subject());
  menu("visit", rows.map((row, i) => [row, `${i + 1} (${data.timeLabel} ${digits(data.time[row], 6)})`]));
  part("visit").value = rows.at(-1);
  part("previous").disabled = part("subject").selectedIndex === 0;
  part("next").disabled = part("subject").selectedIndex === part("subject").length - 1;
  const size = (region) => rows.reduce((sum, row) => sum + Math.abs(cells[data.score](row, region) || 0), 0);
  part("region").value = range(regions.length).reduce((a, b) => (size(b) > size(a) ? b : a));
  showMap();
  showVisit();
  showRegion();
}

function showMap() {
  const name = part("map").value;
  if (!name) return;
  const scaled = (key) => (region) =>
    maps[key](chosen("subject"), region) / (scales[key].relative ? data.unit[region] : 1);
  const label = scales[name].relative ? `${name}, in population SDs` : name;
  const sd = `${name}_sd`;
  part("estimate").replaceChildren(brainMap(data, label, scaled(name), scales[name]));
  part("uncertainty").hidden = part("intervals").hidden = !maps[sd];
  if (!maps[sd]) return;
  part("uncertainty").replaceChildren(brainMap(data, "its uncertainty (SD)", scaled(sd), scales[sd]));
  const chance = name === "deviation" && maps.p_abnormal ? scaled("p_abnormal") : null;
  const rows = range(regions.length)
    .map((region) => ({
      region,
      name: regions[region],
      value: scaled(name)(region),
      reach: Z95 * scaled(sd)(region),
      note: chance ? decimals(chance(region)) : "",
    }))
    .filter(({ value, reach }) => known(value / reach))
    .sort((a, b) => Math.abs(b.value / b.reach) - Math.abs(a.value / a.reach));
  part("intervals").replaceChildren(forest(rows.slice(0, LISTED), label, chance ? "p_abnormal" : ""));
}

function showVisit() {
  const names = cells.z_population
    ? ["z_population", "z_change", ...(maps.deviation ? [] : ["forecast", "forecast_sd"])]
    : ["fitted", "fitted_sd", "observed", "z_fitted"];
  const uncertainty = "its uncertainty (SD)";
  const titles = { ...data.scores, fitted_sd: uncertainty, forecast_sd: uncertainty };
  part("visit-maps").replaceChildren(...names.filter((name) => cells[name]).map((name) => {
    const value = (region) => cells[name](chosen("visit"), region);
    const scale = scales[name === "fitted" ? "observed" : name] ?? Z_SCALE;
    return brainMap(data, titles[name] ?? name, value, scale);
  }));
}

function showRegion() {
  const [region, rows] = [chosen("region"), rowsOf(subject())];
  part("course").replaceChildren(...course(rows, region));
  part("centiles").hidden = !curves;
  if (curves) part("centiles").replaceChildren(...centiles(rows, region));
  const value = (name) => cells[name] && ((row) => digits(cells[name](row, region)));
  const score = (name) => cells[name] && ((row) => decimals(cells[name](row, region)));
  const between = (kind) => cells[`${kind}_low`] && ((row) =>
    [value(`${kind}_low`)(row), value(`${kind}_high`)(row)].join(" to ").replace("– to –", "–"));
  const columns = [
    [data.columns[region], value("observed")],
    ["usual range", between("population")],
    ["z", score(data.score)],
    ["forecast range", between("change")],
    ["z of change", score("z_change")],
    ["own fit", value("fitted")],
  ].filter(([, text]) => text);
  part("values").replaceChildren(table(
    ["visit", data.timeLabel, ...columns.map(([heading]) => heading)],
    rows.map((row, i) => [i + 1, digits(data.time[row], 6), ...columns.map(([, text]) => text(row))])));
  markRegion();
}

function markRegion() {
  for (const path of document.querySelectorAll(".chosen")) path.classList.remove("chosen");
  for (const path of document.querySelectorAll(`.map [data-region="${chosen("region")}"]`)) {
    path.classList.add("chosen");
    path.parentNode.append(path);
  }
}

// A subject's values over time, against the population and against their own forecasts.
function course(rows, region) {
  const series = (name) => (cells[name] ? rows : []).map((row) => [data.time[row], cells[name](row, region)]);
  const aroundFit = (z) => series("fitted").map(([t, v], i) => [t, v + z * cells.fitted_sd(rows[i], region)]);
  const widen = (points) => (points.length > 1 ? points : points.flatMap(([t, v]) => [[t - 0.5, v], [t + 0.5, v]]));
  const [lower, middle, upper] = (cells.z_population
    ? ["low", "median", "high"].map((end) => series(`population_${end}`))
    : [-Z95, 0, Z95].map(aroundFit)).map(widen);
  const [own, low, high] = ["observed", "change_low", "change_high"].map(series);
  const all = [...own, ...lower, ...upper, ...low, ...high];
  const plot = chart(all.map((p) => p[0]), all.map((p) => p[1]), data.timeLabel);
  plot.band(lower, upper);
  plot.line("middle", middle);
  if (cells.z_population) plot.line("fit", series("fitted"));
  low.forEach((end, i) => plot.line("interval", [end, high[i]]));
  plot.line("own", own);
  plot.dots(own);
  const words = cells.z_population
    ? "Orange is observed. Blue is the population's median and 95% range for this subject. Bars are " +
      "95% forecasts from earlier visits, and a dashed line is the subject's own fit."
    : "Orange is observed. Blue is the model's fit, with 1.96 of its SDs on each side.";
  return [html("h4", {}, "Over time"), plot.node, caption(words)];
}

// The same visits on the centile chart, among the other subjects'.
function centiles(rows, region) {
  const { grid, knots } = curves;
  const level = Math.max(0, curves.level[rows[0]]);
  const quantiles = knots.map((_, k) =>
    grid.map((_, i) => curves.quantiles((level * knots.length + k) * grid.length + i, region)));
  const drawn = quantiles.slice(2, -2).map((values) => grid.map((x, i) => [x, values[i]]));
  const point = (row) => {
    if (curves.unadjusted[row] && curves.level[row] === level) return [curves.x[row], cells.observed(row, region)];
    const there = quantiles.map((values) => interpolate(grid, values, curves.x[row]));
    return [curves.x[row], interpolate(knots, there, cells.z_population(row, region))];
  };
  const others = subjects.filter((s) => s.sampled && s !== subject()).flatMap(rowsOf)
    .filter((row) => curves.level[row] === level).map(point);
  const all = [...drawn.flat(), ...others, ...rows.map(point)];
  const plot = chart(grid, all.map((p) => p[1]), curves.label);
  const middle = (drawn.length - 1) / 2;
  for (const k of range(middle)) plot.band(drawn[k], drawn.at(-1 - k));
  plot.line("middle", drawn[middle]);
  plot.cloud(others);
  plot.line("own", rows.map(point));
  plot.dots(rows.map(point));
  const profile = [curves.levels[level], ...curves.held].filter(Boolean).join(", ");
  const words = `Bands hold 50%, 80% and 95% of the population${profile && ` with ${profile}`}. ` +
    `Each visit is placed at its own centile.${others.length ? " Grey dots are other subjects' visits." : ""}`;
  return [html("h4", {}, "On the centile chart"), plot.node, caption(words)];
}

function listSubjects(indices) {
  menu("subject", indices.map((i) => [i, subjects[i].id]));
}

function pick(id) {
  part("find").value = part("matches").textContent = "";
  listSubjects(byRank);
  const index = subjects.findIndex((s) => s.id === id);
  if (index >= 0) part("subject").value = index;
  showSubject();
}

function find() {
  const typed = part("find").value.trim().toLowerCase();
  const matches = byRank.filter((i) => subjects[i].id.toLowerCase().includes(typed));
  part("matches").textContent = typed ? `${matches.length || "No"} matching` : "";
  if (!matches.length) return;
  listSubjects(matches);
  part("subject").value = matches.find((i) => subjects[i].id.toLowerCase() === typed) ?? matches[0];
  showSubject();
}

function step(by) {
  part("subject").selectedIndex += by;
  showSubject();
}

menu("region", regions.map((name, i) => [i, name]));
menu("map", Object.keys(maps).filter((name) => !name.endsWith("_sd")).map((name) => [name, name]));
part("own-map").hidden = !part("map").length;
part("subject").onchange = showSubject;
part("map").onchange = () => (showMap(), markRegion());
part("visit").onchange = () => (showVisit(), markRegion());
part("region").onchange = showRegion;
part("find").oninput = find;
part("previous").onclick = () => step(-1);
part("next").onclick = () => step(1);
document.onclick = ({ target }) => {
  const { subject: id, region } = target.closest("[data-subject], [data-region]")?.dataset ?? {};
  if (id !== undefined) pick(id);
  if (region !== undefined) {
    part("region").value = region;
    showRegion();
    part("course").scrollIntoView({ block: "nearest", behavior: "smooth" });
  }
};
pick(data.first);
part("waiting").hidden = true;
part("explorer").hidden = false;
