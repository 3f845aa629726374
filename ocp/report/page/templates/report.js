// Sorting, filtering and the curves of one region. The page reads without this. Names are only ever set as text.
"use strict";

const SVG = "http://www.w3.org/2000/svg";
const COLOURS = ["#0072B2", "#E69F00", "#009E73", "#D55E00", "#CC79A7", "#56B4E9", "#1A1A1A", "#999933", "#882255", "#888"];
const ROWS_AT_ONCE = 200; // laying out thousands takes seconds, so more are shown as the reader scrolls
const DAY = 864e5; // milliseconds

function element(tag, attributes, ...children) {
  const made = tag.startsWith("svg:") ? document.createElementNS(SVG, tag.slice(4)) : document.createElement(tag);
  for (const [name, value] of Object.entries(attributes)) made.setAttribute(name, value);
  made.append(...children);
  return made;
}

function embedded(id) {
  return JSON.parse(document.getElementById(id)?.textContent ?? "null");
}

// Tables

function makeSortable(table) {
  const headings = [...table.tHead.rows[0].cells], body = table.tBodies[0];
  const collator = new Intl.Collator(undefined, {numeric: true});
  headings.forEach((heading, column) => {
    const button = element("button", {type: "button"}, ...heading.childNodes);
    heading.append(button);
    button.addEventListener("click", () => {
      const rows = [...body.rows].map(row => {
        const cell = row.cells[column];
        return {row, text: cell.textContent, key: Number(cell.dataset.key ?? cell.textContent.replaceAll(",", ""))};
      });
      const numbers = column > 0 && rows.some(one => !isNaN(one.key));
      const largestFirst = numbers && table.classList.contains("numeric");
      const before = heading.getAttribute("aria-sort");
      const sign = (before ? before == "ascending" : largestFirst) ? -1 : 1;
      // A cell without a number stays last in either order.
      const byNumber = (a, b) => isNaN(a.key) - isNaN(b.key) || sign * (a.key - b.key) || 0;
      rows.sort(numbers ? byNumber : (a, b) => sign * collator.compare(a.text, b.text));
      body.replaceChildren(...rows.map(one => one.row));
      headings.forEach(other => other.removeAttribute("aria-sort"));
      heading.setAttribute("aria-sort", sign > 0 ? "ascending" : "descending");
      table.dispatchEvent(new Event("sorted"));
      table.parentElement.scrollTop = 0;
    });
  });
}

function addFilter(table) {
  const plain = words => words.normalize("NFD").replace(/\p{M}/gu, "").toLowerCase();
  const body = table.tBodies[0], names = new Map([...body.rows].map(row => [row, plain(row.cells[0].textContent)]));
  const hint = `Filter by ${table.tHead.rows[0].cells[0].textContent.toLowerCase()}`;
  const input = element("input", {type: "search", placeholder: hint, "aria-label": hint});
  const count = element("output", {class: "note"}), box = table.parentElement;
  let most;
  const show = limit => {
    const wanted = plain(input.value.trim());
    let found = 0;
    for (const row of [...body.rows]) row.hidden = !names.get(row).includes(wanted) || ++found > limit;
    count.value = `${found.toLocaleString("en")} of ${names.size.toLocaleString("en")} rows`;
    most = found > limit ? limit : Infinity;
  };
  input.addEventListener("input", () => show(ROWS_AT_ONCE));
  table.addEventListener("sorted", () => show(ROWS_AT_ONCE));
  box.addEventListener("scroll", () => {
    if (most < Infinity && box.scrollTop + 3 * box.clientHeight > box.scrollHeight) show(most + ROWS_AT_ONCE);
  });
  addEventListener("beforeprint", () => show(Infinity));
  show(ROWS_AT_ONCE);
  box.before(element("p", {class: "filter"}, input, " ", count));
}

// The curves of one region

function roundTicks(low, high) {
  const rough = (high - low) / 4, power = 10 ** Math.floor(Math.log10(rough));
  const step = power * [1, 2, 2.5, 5, 10].find(factor => factor * power >= rough * 0.999), ticks = [];
  for (let k = Math.floor(low / step); k <= Math.ceil(high / step - 1e-9); k++) ticks.push(k * step);
  return ticks;
}

function shortNumber(value) {
  return value.toLocaleString("en", {notation: "compact", maximumSignificantDigits: 3}).replace("K", "k");
}

function timeTicks({horizon, start}) {
  const days = roundTicks(0, horizon).filter(day => day <= horizon);
  if (!start) return days.map(day => [day, `day ${shortNumber(day)}`]);
  const zero = new Date(start), stride = Math.ceil(horizon / 125), ticks = [];
  const named = (day, form) => new Date(+zero + day * DAY).toLocaleDateString("en-GB", {timeZone: "UTC", ...form});
  if (horizon < 90) return days.filter(Number.isInteger).map(day => [day, named(day, {day: "numeric", month: "short"})]);
  for (let month = zero.getUTCMonth() + (zero.getUTCDate() > 1); ; month += stride) {
    const day = (Date.UTC(zero.getUTCFullYear(), month) - zero) / DAY;
    if (!(day <= horizon)) return ticks;
    ticks.push([day, named(day, {month: "short", year: "numeric"})]);
  }
}

// The lines of a panel for one region, as `picker.py` packed them. A line that the region lacks is left out.
function unpack(data, panel, region) {
  panel.bytes ??= Uint8Array.from(atob(panel.values), letter => letter.charCodeAt(0));
  const absent = 256 ** data.width - 1, bottom = panel.bottom?.[region] ?? 0;
  return panel.labels.map((label, line) => {
    const values = Array.from({length: data.times}, (_, time) => {
      const at = data.width * ((region * panel.labels.length + line) * data.times + time);
      const steps = panel.bytes[at] + (data.width > 1 ? 256 * panel.bytes[at + 1] : 0);
      return steps == absent ? NaN : bottom + (panel.top[region] - bottom) * steps / (absent - 1);
    });
    const baseline = panel.against && line > 0;
    return {label, values, colour: baseline ? "#D55E00" : COLOURS[line], dashes: baseline ? "5 3" : "none"};
  }).filter(line => !line.values.some(isNaN));
}

function chart(data, panel, region) {
  const lines = unpack(data, panel, region);
  if (!lines.length) return "";
  const low = panel.bottom?.[region] ?? 0, ticks = roundTicks(low, panel.top[region] > low ? panel.top[region] : low + 1);
  const x = day => (46 + 306 * day / data.horizon).toFixed(1);
  const y = value => (138 - 130 * (value - ticks[0]) / (ticks.at(-1) - ticks[0])).toFixed(1);
  const picture = element("svg:svg", {class: "chart", viewBox: "0 0 380 160", role: "img", "aria-label": panel.title});
  for (const tick of ticks) {
    picture.append(
      element("svg:path", {d: `M46 ${y(tick)}H352`, stroke: tick ? "#e4e4e4" : "#888"}),
      element("svg:text", {x: 41, y: y(tick), dy: 4, "text-anchor": "end"}, shortNumber(tick)));
  }
  for (const [day, words] of timeTicks(data)) {
    picture.append(
      element("svg:path", {d: `M${x(day)} 138v4`, stroke: "#888"}),
      element("svg:text", {x: x(day), y: 155, "text-anchor": "middle"}, words));
  }
  const step = data.horizon / (data.times - 1);
  for (const {values, colour, dashes} of lines) {
    const moves = values.map((value, k) =>
      !k ? `M${x(0)} ${y(value)}` : panel.steps ? `H${x((k - 0.5) * step)}V${y(value)}` : `L${x(k * step)} ${y(value)}`);
    const d = `${moves.join("")}H${x(data.horizon)}`;
    picture.append(element("svg:path", {class: "curve", d, fill: "none", stroke: colour, "stroke-width": 1.7, "stroke-dasharray": dashes}));
  }
  const entries = lines.filter(line => line.label && panel.labels.length > 1).map(({label, colour}) => {
    const swatch = element("span", {});
    swatch.style.background = colour;
    return element("li", {}, swatch, label);
  });
  return element("figure", {}, element("figcaption", {}, panel.title), picture, element("ul", {class: "legend"}, ...entries));
}

function addPicker(data) {
  const picker = document.getElementById("picker"), select = picker.querySelector("select");
  const draw = () => picker.querySelector(".grid").replaceChildren(...data.panels.map(panel => chart(data, panel, +select.value)));
  const pick = region => {
    select.value = region;
    draw();
    picker.scrollIntoView({block: "nearest"});
  };
  const sorted = data.regions.map((name, region) => new Option(name, region));
  select.append(...sorted.sort((a, b) => a.text.localeCompare(b.text, undefined, {numeric: true})));
  select.value = data.first;
  select.addEventListener("change", draw);
  picker.hidden = false;
  draw();

  const table = document.getElementById("regions-table");
  table.classList.add("pickable");
  [...table.tBodies[0].rows].forEach((row, region) => row.addEventListener("click", () => pick(region)));
  return pick;
}

function connectMaps(values, regions, pick) {
  const regionOf = event => event.target.matches("use") ? +event.target.getAttribute("href").slice(2) : null;
  document.querySelectorAll("svg.map").forEach((map, layer) => {
    map.addEventListener("pointerover", event => {
      const region = regionOf(event);
      if (region !== null) event.target.replaceChildren(element("svg:title", {}, `${regions[region]}: ${values[layer][region]}`));
    });
    map.addEventListener("click", event => regionOf(event) === null || pick(regionOf(event)));
  });
}

document.querySelectorAll(".long > table").forEach(addFilter);
document.querySelectorAll("table.sortable").forEach(makeSortable);
const curves = embedded("picker-data");
if (curves) connectMaps(embedded("map-data"), curves.regions, curves.panels.length ? addPicker(curves) : () => {});
