// Whatever a user named reaches the page as textContent, or escaped for Plotly.
"use strict";

const REFRESH_MS = 500;
const COLOURS = ["#1f6fb2", "#d9730d", "#23774f", "#8e5bb5", "#c0392b", "#667080", "#1597a5", "#a08400",
                 "#d16ba5", "#6b4a2f"];
const DIRECTIONS = ["both", "to-ecu", "to-plant"];
const byId = id => document.getElementById(id);
const [faultForm, changeForm] = [byId("fault"), byId("change")];
const drawn = new WeakSet();
let state = null;

function element(tag, text = "", ...children) {
  const made = document.createElement(tag);
  made.append(text, ...children);
  return made;
}

function fill(select, names) {
  select.replaceChildren(...names.map(name => new Option(name, name)));
  return select;
}

function notify(text) {
  byId("notice").textContent = text;
  byId("notice").hidden = !text;
}

async function order(path, table, output) {
  let [text, isTaken] = ["The panel does not answer.", false];
  try {
    const headers = {"Content-Type": "application/json"};
    const answer = await fetch(path, {method: "POST", headers, body: JSON.stringify(table)});
    [text, isTaken] = [(await answer.json()).message, answer.ok];
  } finally {
    output.textContent = text;
    output.className = isTaken ? "" : "error";
    output.hidden = false;
  }
}

function showFaultKeys() {
  const kind = state.faults[faultForm.elements.kind.value];
  faultForm.querySelector(".hint").textContent = `${kind.description}.`;
  const keys = [...kind.optional.map(name => [name, ""]), ...Object.entries(kind.defaults)];
  faultForm.querySelector(".keys").replaceChildren(...keys.map(([name, value]) => {
    const field = name === "signal" ? signalChoice(kind)
      : name === "direction" ? fill(element("select"), DIRECTIONS)
      : Object.assign(element("input"), {type: "number", step: "any", required: value !== ""});
    if (name === "value") field.placeholder = "as it was";
    return element("label", name, Object.assign(field, value === "" ? {name} : {name, value}));
  }));
}

/** Only a fault of an actuator has no usual signal. */
function signalChoice(kind) {
  const signals = Object.entries(state.signals[kind.target === "signal" ? "measurements" : "actuators"]);
  const usual = kind.target === "actuator" ? [] : [new Option("the usual one", "")];
  return element("select", "", ...usual, ...signals.map(([name, unit]) => new Option(unit ? `${name}, ${unit}` : name, name)));
}

function showSetting(isChosen) {
  const setting = state.settings.find(each => each.key === changeForm.elements.key.value);
  changeForm.querySelector(".hint").textContent = setting
    ? `Now ${setting.value}${setting.range && `; ${setting.range}`}.`
    : "This run has no tunable setting.";
  changeForm.querySelector("button").disabled = !setting;
  if (setting && isChosen) changeForm.elements.value.value = setting.value;
}

function showEvents() {
  byId("events").replaceChildren(...state.events.toReversed().map(event => {
    const times = event.count > 1 ? ` (${event.count} times)` : "";
    const item = element("li", element("time", `${event.time_s} s, ${event.node} `), event.detail, times);
    item.className = event.kind.endsWith("_refused") ? "error" : "";
    return item;
  }));
}

function draw(plot, index) {
  if (!byId("plots").children[index]) {
    byId("plots").append(element("figure", element("h2"), element("ul"), Object.assign(element("div"), {className: "plot"})));
  }
  const [heading, legend, place] = byId("plots").children[index].children;
  heading.textContent = plot.title;
  const traces = plot.traces.map((trace, number) => ({
    name: element("p", trace.name).innerHTML, x: trace.x, y: trace.y, mode: "lines",
    opacity: trace.is_measured ? 0.35 : trace.name === "measured" ? 0.5 : 1,
    line: {color: COLOURS[(trace.colour ?? number) % COLOURS.length],
           width: trace.is_measured ? 4.5 : trace.is_stepped && !number ? 3.5 : 1.5,  // So that an equal one does not hide it.
           dash: trace.is_dashed ? "dot" : "solid", shape: trace.is_stepped ? "hv" : "linear"},
  }));
  // Plotly's own legend would take most of a small plot with many lines.
  legend.replaceChildren(...plot.traces.flatMap((trace, number) => {
    const item = element("li", trace.name), colour = traces[number].line.color;
    item.style.setProperty("--line", `${trace.is_dashed ? "dotted" : "solid"} ${colour}${trace.is_measured ? "59" : ""}`);
    return trace.is_listed === false ? [] : [item];
  }));
  // Of many plots, only those in or near the window are drawn. Scrolling draws the others.
  const {top, bottom} = place.getBoundingClientRect();
  if (bottom < -innerHeight / 2 || top > 1.5 * innerHeight || drawn.has(plot)) return;
  drawn.add(plot);
  const levels = plot.levels && {tickvals: [...plot.levels.keys()], ticktext: plot.levels, range: [-0.3, 2.3]};
  Plotly.react(place, traces, {
    margin: {l: 44, r: 8, t: 4, b: 22}, font: {family: "system-ui, sans-serif", size: 11},
    showlegend: false,
    xaxis: {ticksuffix: " s", fixedrange: true, zeroline: false, exponentformat: "none", nticks: 6},
    yaxis: {rangemode: plot.is_from_zero ? "tozero" : "normal", fixedrange: true, zeroline: false,
            automargin: true, exponentformat: "e", ...levels},
    hovermode: "x unified", uirevision: "kept",
  }, {responsive: true, displayModeBar: false});
}

function show(isFirst) {
  document.title = `${state.rig}: hil panel`;
  byId("rig").textContent = state.rig;
  byId("about").textContent = `${state.has_ecu ? state.controller : "An ECU started apart"} on ${state.bus}`;
  byId("clock").textContent = `${state.time_s.toFixed(0)} of ${state.end_s.toFixed(0)} s`;
  byId("progress").value = state.time_s / state.end_s;
  for (const [node, title] of [["plant", "Plant"], ["ecu", "ECU"]]) {
    const isUnheard = node === "ecu" && !state.is_ecu_heard && state.states.ecu !== "waiting";
    const word = isUnheard ? "unheard" : state.states[node];
    byId(node).textContent = `${title}: ${word}`;
    byId(node).className = `badge ${word}`;
  }
  if (isFirst) {
    fill(faultForm.elements.kind, Object.keys(state.faults));
    fill(changeForm.elements.key, state.settings.map(each => each.key));
    showFaultKeys();
  }
  showSetting(isFirst);
  showEvents();
  state.plots.forEach(draw);
}

function end(sentence) {
  notify(sentence);
  document.querySelectorAll("button, #window").forEach(each => each.disabled = true);
}

async function refresh() {
  const isFirst = !state;
  try {
    state = await (await fetch(`state?window_s=${byId("window").value}`)).json();
  } catch {
    return end(`The panel has closed.${state ? ` The run's record is in ${state.folder}.` : ""}`);
  }
  show(isFirst);
  if (state.is_over) return end(`The run is over. Its record and report are in ${state.folder}.`);
  setTimeout(refresh, REFRESH_MS);
}

for (const [form, path] of [[faultForm, "fault"], [changeForm, "change"]]) {
  form.addEventListener("submit", event => {
    event.preventDefault();
    const fields = [...form.elements].filter(each => each.name && each.value !== "");
    const pairs = fields.map(each => [each.name, each.type === "number" ? each.valueAsNumber : each.value]);
    order(path, Object.fromEntries(pairs), form.querySelector("output"));
  });
}
faultForm.elements.kind.addEventListener("change", showFaultKeys);
changeForm.elements.key.addEventListener("change", () => showSetting(true));
for (const name of ["scroll", "resize"]) addEventListener(name, () => state?.plots.forEach(draw));
byId("stop").addEventListener("click", () => order("stop", {}, byId("notice")));
refresh();
