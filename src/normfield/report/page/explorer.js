// The subject view. Its state is the values of four menus: subject, map, visit and region.

const data = await load();
const { cells, maps, curves, regions, subjects, scales } = data;
const part = (id) => document.getElementById(id);
const chosen = (id) => Number(part(id).value);
const rowsOf = ({ start, visits }) => range(visits).map((visit) => start + visit);
const subject = () => subjects[chosen("subject")];
const byBurden = range(subjects.length).sort(
  (a, b) => (subjects[a].rank ?? Infinity) - (subjects[b].rank ?? Infinity));
const LISTED = 10;
const Z_SCALE = { low: -4, high: 4, ramp: "signed" };

function menu(id, entries) {
  part(id).replaceChildren(...entries.map(([value, text]) => html("option", { value }, text)));
}

function showSubject() {
  const { group, visits, rank, mean_abs_z, max_abs_z, share_extreme, p_value, flags } = subject();
  const facts = {
    group,
    visits,
    "rank by burden": decimals(rank, 0),
    "mean |z|": decimals(mean_abs_z),
    "largest |z|": decimals(max_abs_z),
    "share extreme": decimals(share_extreme, 3),
    ...(known(p_value) && { "p-value": p_value < 1e-4 ? "< 0.0001" : digits(p_value, 2) }),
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
  const doubt = "its uncertainty (SD)";
  const titles = { ...data.scores, fitted_sd: doubt, forecast_sd: doubt };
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
  const names = ["observed", "expected", "z_population", "forecast", "z_change", "fitted"]
    .filter((name) => cells[name]);
  const text = (name, row) => (name in MEAN_OF ? decimals : digits)(cells[name](row, region));
  part("values").replaceChildren(table(
    ["visit", data.timeLabel, ...names],
    rows.map((row, i) => [i + 1, digits(data.time[row], 6), ...names.map((name) => text(name, row))])));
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
  const series = (name, z = 0) => (cells[name] ? rows : []).map((row) =>
    [data.time[row], cells[name](row, region) + (z && z * cells[`${name}_sd`](row, region))]);
  const mean = cells.expected ? "expected" : "fitted";
  const widen = (points) => (points.length > 1 ? points : points.flatMap(([t, v]) => [[t - 0.5, v], [t + 0.5, v]]));
  const [lower, middle, upper] = [-Z95, 0, Z95].map((z) => widen(series(mean, z)));
  const [own, low, high] = [series("observed"), series("forecast", -Z95), series("forecast", Z95)];
  const all = [...own, ...lower, ...upper, ...low, ...high];
  const plot = chart(all.map((p) => p[0]), all.map((p) => p[1]), data.timeLabel);
  plot.band(lower, upper);
  plot.line("middle", middle);
  if (cells.expected) plot.line("fit", series("fitted"));
  low.forEach((end, i) => plot.line("interval", [end, high[i]]));
  plot.line("own", own);
  plot.dots(own);
  const words = cells.expected
    ? "Orange is observed. Blue is the population's mean and 95% range for this subject. Bars are " +
      "95% forecasts from earlier visits, and a dashed line is the subject's own fit."
    : "Orange is observed. Blue is the model's fit, with 1.96 of its SDs on each side.";
  return [html("h4", {}, "Over time"), plot.node, caption(words)];
}

// The same visits on the centile chart, among the other subjects'.
function centiles(rows, region) {
  const { grid } = curves;
  const level = Math.max(0, curves.level[rows[0]]);
  const [mean, sd] = [curves.mean, curves.sd].map(
    (values) => grid.map((_, i) => values(level * grid.length + i, region)));
  const curve = (z) => grid.map((x, i) => [x, mean[i] + z * sd[i]]);
  const point = (row) => {
    const x = curves.x[row];
    return [x, interpolate(grid, mean, x) + cells.z_population(row, region) * interpolate(grid, sd, x)];
  };
  const others = subjects.filter((s) => s.sampled).flatMap(rowsOf)
    .filter((row) => curves.level[row] === level).map(point);
  const all = [...curve(-Z95), ...curve(Z95), ...others, ...rows.map(point)];
  const plot = chart(grid, all.map((p) => p[1]), curves.label);
  for (const z of curves.bands) plot.band(curve(-z), curve(z));
  plot.line("middle", curve(0));
  plot.cloud(others);
  plot.line("own", rows.map(point));
  plot.dots(rows.map(point));
  const profile = [curves.levels[level], ...curves.held].filter(Boolean).join(", ");
  const words = `Bands hold 50%, 80% and 95% of the population${profile && ` with ${profile}`}. ` +
    "Each visit is placed at its own centile; grey dots are the cohort's visits.";
  return [html("h4", {}, "On the centile chart"), plot.node, caption(words)];
}

function listSubjects(indices) {
  menu("subject", indices.map((i) => [i, subjects[i].id]));
}

function pick(id) {
  part("find").value = part("found").textContent = "";
  listSubjects(byBurden);
  const index = subjects.findIndex((s) => s.id === id);
  if (index >= 0) part("subject").value = index;
  showSubject();
}

function find() {
  const typed = part("find").value.trim().toLowerCase();
  const matches = byBurden.filter((i) => subjects[i].id.toLowerCase().includes(typed));
  part("found").textContent = typed ? `${matches.length || "No"} matching` : "";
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
part("lasting").hidden = !part("map").length;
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
