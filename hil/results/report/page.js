"use strict";
// Draws `figures` into the page, keeps their time axes together, saves them, and fits the tables to the window.

const SCREEN = {family: "system-ui, sans-serif", fontPx: 12, scale: 1};
const PAPER = {family: "Arial, Helvetica, sans-serif", fontPx: 28 / 3, scale: 0.75};  // 7 pt
const PX_PER_MM = 96 / 25.4;
const DPI = 600;
const MAX_CANVAS_PX = 16000;
const PRINTED_PX = {width: 670, height: 880};
const CONFIG = {displayModeBar: false, showTips: false, doubleClick: false};
const AXIS = {gridcolor: "#1d253018", linecolor: "#9aa3ad", zerolinecolor: "#d5dae0", showline: true, ticks: "outside",
              ticklen: 3, tickcolor: "#9aa3ad"};
const NO_SIZE = {xref: "paper", x0: 0, x1: 0, y0: 0, y1: 0};
const VERDICTS = {good: /^(pass|met)$/, bad: /^(fail|error|missed|regressed)$/i, wary: /^(untested|waived|aborted)$/};

const suffixOf = index => index ? index + 1 : "";

/** The range that holds what the traces show between two times, in the axis' own scale. */
function fitted(traces, [from, to], isLog) {
  let low = Infinity, high = -Infinity;
  for (const {x, y, visible} of traces) {
    if (visible === "legendonly") continue;
    for (let i = 0; i < x.length; i++) {
      if (y[i] === null || (x[i + 1] ?? x[i]) < from || (x[i - 1] ?? x[i]) > to) continue;
      low = Math.min(low, y[i]);
      high = Math.max(high, y[i]);
    }
  }
  if (low > high) return undefined;
  if (isLog) return [Math.log10(low) - 0.1, Math.max(Math.log10(high) + 0.1, Math.ceil(Math.log10(low)) + 0.1)];
  const margin = (high - low) * 0.07 || Math.abs(high) * 0.1 || 1;
  return [low - margin, high + margin];
}

class Plot {
  constructor(place, figure) {
    this.place = place;
    this.figure = figure;
    this.ranges = {};  // Of the axes that the reader has zoomed.
    this.queue = Promise.resolve();
    this.legendsPx = {};
    this.addTools();
    if (figure.panels?.length > 1) this.addSwitches();
    place.style.minHeight = `${figure.layout.height ?? 450}px`;
  }

  addTools() {
    const tools = document.getElementById("tools").content.firstElementChild.cloneNode(true);
    this.reset = tools.querySelector("[name=reset]");
    this.reset.onclick = () => this.zoomOut();
    for (const format of ["svg", "png"]) {
      tools.querySelector(`[name=${format}]`).onclick = () => this.save(format, +tools.querySelector("select").value);
    }
    if (!this.figure.panels) tools.querySelector(".hint").remove();
    this.place.before(tools);
  }

  addSwitches() {
    const switches = Object.assign(document.createElement("div"), {className: "switches"});
    for (const panel of this.figure.panels) {
      const box = Object.assign(document.createElement("input"), {type: "checkbox", checked: panel.is_shown});
      box.onchange = () => {
        panel.is_shown = box.checked;
        if (!this.figure.panels.some(each => each.is_shown)) panel.is_shown = box.checked = true;
        this.redraw();
      };
      switches.appendChild(document.createElement("label")).append(box, panel.name);
    }
    this.place.previousElementSibling.before(switches);
  }

  /** The figure for a width and a medium, with room for legends of these heights. */
  arranged(width, medium, legendsPx) {
    const layout = structuredClone(this.figure.layout);
    const font = {family: medium.family, size: medium.fontPx, color: "#1d2530"};
    const legend = {font, bgcolor: "rgba(0,0,0,0)", tracegroupgap: 0, traceorder: "normal", maxheight: 600};
    for (const key of new Set(["xaxis", "yaxis", "legend", ...Object.keys(layout)])) {
      if (key.startsWith("legend")) layout[key] = {...legend, ...layout[key]};
      if (!/^[xy]axis/.test(key)) continue;
      layout[key] = {...AXIS, automargin: true, ...layout[key]};
      layout[key].title = {font, standoff: 6, ...layout[key].title};
      if (this.ranges[key]) layout[key].range = [...this.ranges[key]];
    }
    Object.assign(layout, {width, font, separators: ".,", hoverlabel: {namelength: -1}});
    layout.margin = {l: 74 * medium.scale, r: 24 * medium.scale, t: 8, b: 42 * medium.scale};
    layout.height = Math.round((layout.height ?? 450) * medium.scale);
    if (matchMedia("(pointer: coarse)").matches) layout.dragmode = false;  // A finger scrolls the page.
    const data = this.figure.panels ? this.stack(layout, medium, legendsPx) : this.figure.data;
    if (medium === SCREEN) return {data, layout};
    const finer = ({line, ...rest}) => ({
      ...rest, line: line?.width ? {...line, width: line.width * 0.7, simplify: false} : line,
    });
    return {data: data.filter(each => each.visible !== "legendonly").map(finer), layout};
  }

  /** Places the panels that are shown, each under its legend, and returns their traces. */
  stack(layout, medium, legendsPx) {
    const panels = this.figure.panels.map((each, index) => ({
      ...each, id: `y${suffixOf(index)}`, axis: `yaxis${suffixOf(index)}`, legend: `legend${index + 2}`,
    }));
    for (const panel of panels.filter(each => !each.is_shown)) delete layout[panel.axis];
    const shown = panels.filter(each => each.is_shown);
    const ids = shown.map(each => each.id);
    const data = this.figure.data.filter(each => ids.includes(each.yaxis));
    const named = new Set();
    for (const trace of data.filter(each => !each.legend)) {
      trace.showlegend = !named.has(trace.legendgroup);
      named.add(trace.legendgroup);
    }
    // A mark is drawn in each panel. In the legend a path would be a hexagon, so a shape of no size stands for it.
    const entry = mark => ({...mark, type: mark.fillcolor ? "rect" : "line", ...NO_SIZE});
    const copies = mark => [
      ...(mark.showlegend ? [entry(mark)] : []),
      ...ids.map(id => ({...mark, yref: `${id} domain`, showlegend: false})),
    ].map(each => ({...each, legendgroup: `${mark.name} marks`}));
    const hasPlace = each => [...ids, "paper"].includes((each.yref ?? "y").split(" ")[0]);
    const hidden = this.place.layout?.shapes?.filter(each => each.visible === "legendonly").map(each => each.name);
    layout.shapes = layout.shapes.filter(hasPlace)
      .flatMap(each => each.yref === "paper" ? copies(each) : [each])
      .map(each => ({...each, visible: hidden?.includes(each.name) ? "legendonly" : true}))
      .filter(each => medium === SCREEN || each.visible === true);
    layout.annotations = layout.annotations.filter(hasPlace);

    const entries = [...data, ...layout.shapes].filter(each => each.showlegend);
    const room = key => entries.some(each => (each.legend ?? "legend") === key) ? legendsPx[key] ?? 29 : 0;
    let depthPx = room("legend");
    for (const panel of shown) {
      panel.topPx = depthPx + Math.max(room(panel.legend), 6) + (panel === shown[0] ? 0 : 8 * medium.scale);
      depthPx = panel.bottomPx = panel.topPx + panel.height_px * medium.scale;
    }
    Object.assign(layout.legend, {y: 1, yanchor: "top"});
    for (const panel of shown) {
      const axis = layout[panel.axis];
      axis.domain = [1 - panel.bottomPx / depthPx, 1 - panel.topPx / depthPx];
      axis.range ??= fitted(data.filter(each => each.yaxis === panel.id), layout.xaxis.range ?? [-Infinity, Infinity],
                            axis.type === "log");
      if (layout[panel.legend]) layout[panel.legend].y = axis.domain[1];
    }
    Object.assign(layout.xaxis, {anchor: ids.at(-1), zeroline: false, exponentformat: "none", hoverformat: ",.10~g",
                                 showspikes: true, spikemode: "across", spikethickness: 1, spikecolor: "#667080"});
    layout.showlegend = true;
    layout.height = Math.round(depthPx + layout.margin.t + layout.margin.b);
    return data;
  }

  /** Only Plotly knows how a legend wraps. If one is not as high as was thought, this draws again. */
  async draw(place, width, medium, legendsPx) {
    for (let attempt = 0; attempt < 2; attempt++) {
      await Plotly.react(place, {...this.arranged(width, medium, legendsPx), config: CONFIG});
      let isSettled = true;
      for (const box of this.figure.panels ? place.querySelectorAll(".infolayer > [class^=legend] > .bg") : []) {
        const key = box.parentNode.classList[0], heightPx = +box.getAttribute("height");
        isSettled &&= Math.abs(heightPx - (legendsPx[key] ?? 29)) < 2;
        legendsPx[key] = heightPx;
      }
      if (isSettled) break;
    }
  }

  /** After any drawing that is under way, and once however often it is asked for meanwhile. */
  redraw() {
    if (this.isDue) return this.queue;
    this.isDue = true;
    return this.queue = this.queue.then(async () => {
      await new Promise(resolve => setTimeout(resolve));  // The page can be read and scrolled meanwhile.
      const isFirst = this.width === undefined;
      this.isDue = false;
      this.width = this.place.parentNode.clientWidth;
      await this.draw(this.place, this.width, SCREEN, this.legendsPx);
      const zoom = Math.min(PRINTED_PX.width / this.width, PRINTED_PX.height / this.place.layout.height, 1);
      this.place.style.cssText = `--print-zoom: ${zoom}; --drawn-width: ${this.width}px`;
      this.reset.disabled = !Object.keys(this.ranges).length;
      if (isFirst) this.listen();
    }).catch(reportError);
  }

  listen() {
    this.place.on("plotly_doubleclick", () => this.zoomOut());
    this.place.on("plotly_restyle", () => this.figure.panels && this.redraw());
    this.place.on("plotly_relayout", change => {
      const axes = new Set(Object.keys(change).map(key => key.match(/^([xy]axis\d*)\.range/)?.[1]).filter(Boolean));
      for (const key of axes) this.ranges[key] = [...this.place.layout[key].range];
      if (axes.has("xaxis") && this.figure.is_linked) showTimes(this.ranges.xaxis, this);
      else if (axes.size) this.redraw();
    });
  }

  zoomOut() {
    this.ranges = {};
    if (this.figure.is_linked) showTimes(undefined);
    else this.redraw();
  }

  async save(format, widthMm) {
    const place = document.body.appendChild(Object.assign(document.createElement("div"), {className: "offstage"}));
    const width = Math.round(widthMm * PX_PER_MM);
    await this.draw(place, width, PAPER, {});
    const height = place.layout.height;
    const scale = format === "png" ? Math.min(widthMm / 25.4 * DPI / width, MAX_CANVAS_PX / height) : 1;
    const image = await Plotly.toImage(place, {format, width, height, scale, imageDataOnly: true});
    Plotly.purge(place);
    place.remove();
    const content = format === "png" ? pngOfWidth(image, widthMm) : svgOfWidth(image, widthMm, width, height);
    const title = `${document.title} ${this.place.parentNode.querySelector("h2").textContent}`;
    const link = document.createElement("a");
    link.download = `${title.toLowerCase().match(/[\p{L}\p{N}]+/gu).join("-").slice(-100)}.${format}`;
    link.href = URL.createObjectURL(new Blob([content], {type: format === "png" ? "image/png" : "image/svg+xml"}));
    link.click();
    setTimeout(() => URL.revokeObjectURL(link.href), 60000);
  }
}

function svgOfWidth(source, widthMm, width, height) {
  const svg = new DOMParser().parseFromString(source, "image/svg+xml").documentElement;
  svg.setAttribute("viewBox", `0 0 ${width} ${height}`);
  svg.setAttribute("width", `${widthMm}mm`);
  svg.setAttribute("height", `${(widthMm * height / width).toFixed(2)}mm`);
  return new XMLSerializer().serializeToString(svg);
}

/** With a pHYs chunk after its header, from which a word processor or LaTeX takes the size on paper. */
function pngOfWidth(base64, widthMm) {
  const bytes = Uint8Array.from(atob(base64), character => character.charCodeAt(0));
  const perMetre = Math.round(new DataView(bytes.buffer).getUint32(16) / widthMm * 1000);
  const chunk = new Uint8Array(21), view = new DataView(chunk.buffer);
  view.setUint32(0, 9);
  chunk.set(new TextEncoder().encode("pHYs"), 4);
  view.setUint32(8, perMetre);
  view.setUint32(12, perMetre);
  chunk[16] = 1;
  let crc = ~0;
  for (const byte of chunk.subarray(4, 17)) {
    crc ^= byte;
    for (let bit = 0; bit < 8; bit++) crc = (crc >>> 1) ^ (crc & 1 ? 0xedb88320 : 0);
  }
  view.setUint32(17, ~crc);
  return new Blob([bytes.subarray(0, 33), chunk, bytes.subarray(33)]);
}

/** Gives all linked plots this range of time, or their whole range. Only `source` keeps its other zooms. */
function showTimes(range, source) {
  for (const plot of plots.filter(each => each.figure.is_linked)) {
    if (plot !== source) plot.ranges = range ? {xaxis: range} : {};
    plot.redraw();
  }
}

function prepareTables() {
  for (const table of document.querySelectorAll(".table table")) {
    for (const cell of table.querySelectorAll("td")) {
      cell.dataset.heading = table.rows[0].cells[cell.cellIndex]?.textContent ?? "";
      for (const [name, words] of Object.entries(VERDICTS)) cell.classList.toggle(name, words.test(cell.textContent));
    }
  }
  const first = plots.find(each => each.figure.is_linked);
  for (const row of document.querySelectorAll("[data-window]")) {
    if (!first) {
      delete row.dataset.window;
      continue;
    }
    Object.assign(row, {tabIndex: 0, title: "Show this in the plots"});
    row.onkeydown = event => { if (event.key === "Enter") row.click(); };
    row.onclick = () => {
      if (!getSelection().isCollapsed) return;  // The reader is copying its text.
      showTimes(row.dataset.window.split(",").map(Number));
      first.place.parentNode.scrollIntoView();
    };
  }
}

function fitTables() {
  for (const table of document.querySelectorAll(".table")) {
    const overflows = () => table.scrollWidth > table.clientWidth;
    table.classList.remove("tight", "cards");
    const isSqueezed = table.matches(".words, .prose") && table.clientWidth < 110 * table.querySelectorAll("th").length;
    if (overflows()) table.classList.add("tight");
    if (overflows() || isSqueezed) {
      table.classList.remove("tight");
      table.classList.add("cards");
    }
  }
}

const plots = [...document.querySelectorAll(".plot")].map((place, index) => new Plot(place, figures[index]));
prepareTables();
fitTables();
document.addEventListener("toggle", fitTables, true);
new ResizeObserver(() => requestAnimationFrame(() => {
  if (matchMedia("print").matches) return;
  fitTables();
  for (const plot of plots) if (plot.width && plot.width !== plot.place.parentNode.clientWidth) plot.redraw();
})).observe(document.documentElement);
(async () => {
  for (const plot of plots) await plot.redraw();
  document.body.dataset.drawn = "";
})();
