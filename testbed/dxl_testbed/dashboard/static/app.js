// Polls the run and draws it. Text from the run only ever goes into textContent.
"use strict";

const POLL_MS = 400;
const token = new URLSearchParams(location.search).get("token") ?? "";
const byId = (id) => document.getElementById(id);
const element = (tag, properties) => Object.assign(document.createElement(tag), properties);
const form = byId("fault-form");
let ending = null;
let heat = [];
let goal = "";

function url(path, query = {}) {
  return `${path}?${new URLSearchParams({ ...query, token })}`;
}

async function get(path, query) {
  const response = await fetch(url(path, query));
  if (!response.ok) throw new Error(await response.text());
  return response.json();
}

function tell(id, text) {
  byId(id).textContent = text ?? "";
  byId(id).hidden = !text;
}

async function change(request) {
  try {
    const response = await fetch(url("faults"), {
      method: "POST",
      headers: { "Content-Type": "application/json" },
      body: JSON.stringify(request),
    });
    const answer = await response.json();
    tell("fault-error", answer.error ?? answer.warning);
  } catch {
    tell("fault-error", "The run did not take that request.");
  }
}

// Rows and their buttons are reused, so that a redraw never swallows a click.
function fillTable(id, items, fillRow) {
  const table = byId(id);
  const body = table.tBodies[0];
  while (body.rows.length > items.length) body.deleteRow(-1);
  while (body.rows.length < items.length) {
    const row = body.insertRow();
    for (const heading of table.tHead.rows[0].cells) row.insertCell().className = heading.className;
    row.lastChild.append(element("button"));
  }
  items.forEach((item, index) => {
    const row = body.rows[index];
    const { texts, label, request } = fillRow(item, row);
    texts.forEach((text, column) => (row.cells[column].textContent = text));
    const button = row.querySelector("button");
    if (button.textContent !== label) button.textContent = label;
    button.hidden = !label;
    button.onclick = () => change(request);
  });
}

function modeBar(shares) {
  const bar = element("div", { className: "modes", title: shares.filter(Boolean).join(", ") });
  for (const share of shares.filter(Boolean)) {
    bar.appendChild(element("span")).style.flex = share;
  }
  return bar;
}

function agentRow(agent, row) {
  row.id = `agent-${agent.slot}`;
  row.className = agent.state === "on air" || agent.state === "empty" ? "" : "troubled";
  row.cells[9].replaceChildren(modeBar(agent.modes));
  row.cells[10].textContent = agent.weight;
  row.cells[11].textContent = agent.power_used;
  row.cells[12].textContent = agent.receiver;
  const texts = [
    agent.slot, agent.state, agent.host, agent.decoded_rate, agent.own_rate, agent.snr_db,
    agent.rate, agent.mean_age, agent.age,
  ];
  if (agent.cuts.length) return { texts, label: "Reconnect", request: { lift: agent.cuts } };
  const request = { start: { kind: "partition", agents: [agent.slot] } };
  return { texts, label: agent.state === "empty" ? "" : "Cut off", request };
}

function faultRow(fault) {
  return {
    texts: [fault.number, fault.state, fault.asked, fault.observed],
    label: fault.state === "over" ? "" : "Lift",
    request: { lift: [fault.number] },
  };
}

function showTiles(tiles) {
  for (const [id, label, text] of tiles) {
    if (!byId(id)) {
      const tile = byId("tiles").appendChild(element("div"));
      tile.append(element("dt", { textContent: label }), element("dd", { id }));
    }
    byId(id).textContent = text;
  }
}

// A row of pixels, one for each share from 0 to 1, in the report's colours.
function heatRow(shares) {
  const canvas = element("canvas", { width: shares.length || 1, height: 1 });
  const context = canvas.getContext("2d");
  shares.forEach((share, column) => {
    context.fillStyle = heat[Math.round(share * (heat.length - 1))];
    context.fillRect(column, 0, 1, 1);
  });
  return canvas;
}

// Ticks are pairs of a place from 0 to 1 and a text.
function axis(ticks, title) {
  const line = element("div", { className: "axis" });
  for (const [place, textContent] of ticks) {
    line.appendChild(element("span", { textContent })).style.left = `${100 * place}%`;
  }
  line.append(element("p", { textContent: title }));
  return line;
}

function showBand(band) {
  byId("band").hidden = !band;
  if (!band) return;
  const most = Math.max(0, ...band.rows.flat()) || 1;
  const cells = band.rows.flatMap((row, index) => [
    element("span", { textContent: `Agent ${band.slots[index]}` }),
    heatRow(row.map((power) => power / most)),
  ]);
  const step = 2 ** Math.max(0, Math.ceil(Math.log2(band.subcarriers / 8)));
  const ticks = [];
  for (let f = 0; f < band.subcarriers; f += step) ticks.push([(f + 0.5) / band.subcarriers, f]);
  byId("band-rows").replaceChildren(...cells, element("span"), axis(ticks, "Subcarrier"));
  byId("band-key").replaceChildren(
    heatRow(heat.map((_, index) => index / (heat.length - 1))),
    axis([[0, 0], [1, most.toPrecision(2)]], `${band.title}. Grey is off the air.`),
  );
}

function showReceivers({ receivers, backhaul }) {
  const rows = receivers.map((cells) => {
    const row = element("tr");
    row.append(...cells.map((textContent) => element("td", { textContent })));
    return row;
  });
  byId("receivers").tBodies[0].replaceChildren(...rows);
  tell("backhaul", backhaul ? `Backhaul: ${backhaul}.` : "The receivers exchange no prices.");
}

const goalOf = (run) => `${run.objective} in ${run.value_unit}, ${run.certified}`;

function show(state) {
  // The next run at this address may need other plots.
  if (goalOf(state) !== goal) return location.reload();
  const started = state.trace.time.length > 0;
  ending = state.ended && `The run has ended (${state.ended}). ${state.warning ?? ""}`;
  tell("notice", ending || state.warning || (started ? "" : "Waiting for the agents to join."));
  const lag = `These figures are ${state.behind} s old: this machine cannot measure the run as fast as it goes.`;
  tell("behind", state.behind ? lag : "");
  document.body.classList.toggle("ended", Boolean(ending));
  document.title = byId("title").textContent = `DXL testbed: ${state.title}`;
  showTiles(state.tiles);
  showBand(state.band);
  showReceivers(state);
  // JSON has no NaN, which is how Bokeh leaves a hole in a line.
  const trace = Object.entries(state.trace).map(([name, values]) => [name, values.map((v) => v ?? NaN)]);
  for (const plot of Bokeh.documents) {
    plot.get_model_by_name("trace").data = Object.fromEntries(trace);
    plot.get_model_by_name("windows").data = state.windows;
    const strip = plot.get_model_by_name("strip");
    if (!strip) continue;
    const lanes = new Set(state.windows.lane).size;
    strip.setv({ visible: lanes > 0, height: 10 + 24 * lanes });
    strip.y_range.start = 0.7 - Math.max(lanes, 1);
  }
  fillTable("faults", state.faults, faultRow);
  byId("faults").hidden = !state.faults.length;
  fillTable("agents", state.agents, agentRow);
  const counts = Object.entries(state.states).map(([name, count]) => `${count} ${name}`);
  const spare = state.slots - Object.values(state.states).reduce((sum, count) => sum + count, 0);
  if (spare) counts.push(`room for ${spare} more`);
  byId("states").textContent = counts.join(" · ");
  byId("pager").hidden = state.pages < 2;
  byId("pages").textContent = byId("page").max = state.pages;
}

async function poll() {
  try {
    const page = Math.max(0, (parseInt(byId("page").value) || 1) - 1);
    const troubled = byId("troubled").checked;
    const query = { window: byId("window").value, page, troubled, spare: false };
    if (!document.hidden) show(await get("state", query));
  } catch (error) {
    const unreachable = error instanceof TypeError;
    // Polling goes on, so that the page follows the next run at this address.
    tell("notice", unreachable ? ending || "The run has ended, or cannot be reached." : error.message);
    tell("behind", "");
    document.body.classList.add("ended");
  }
  setTimeout(poll, POLL_MS);
}

function settingLabel([name, { meaning, example, limits }]) {
  const choices = limits.includes(example) ? limits : [];
  const control = element(choices.length ? "select" : "input", { name });
  control.append(...choices.map((choice) => new Option(choice)));
  control.value = example;
  const label = element("label", { textContent: name, title: meaning, className: "setting" });
  label.append(control);
  return label;
}

function setUpForm({ kinds, settings, certified }) {
  form.elements.stop.parentElement.before(...Object.entries(settings).map(settingLabel));
  const kind = form.elements.kind;
  kind.append(...Object.keys(kinds).map((name) => new Option(name)));
  const { link, agents, receivers } = form.elements;
  if (certified) [...link.options].find((option) => option.value === "backhaul").remove();
  kind.onchange = link.onchange = () => {
    for (const label of form.querySelectorAll(".setting")) {
      label.hidden = label.control.disabled = !kinds[kind.value].includes(label.control.name);
    }
    const isOnBackhaul = !link.disabled && link.value === "backhaul";
    agents.parentElement.hidden = agents.disabled = isOnBackhaul;
    receivers.parentElement.hidden = receivers.disabled = !isOnBackhaul;
  };
  kind.onchange();
  form.onsubmit = (event) => {
    event.preventDefault();
    const filled = [...new FormData(form)].filter(([, value]) => value.trim());
    change({ start: Object.fromEntries(filled) });
  };
}

async function main() {
  const setup = await get("setup");
  document.title = byId("title").textContent = `DXL testbed: ${setup.title}`;
  setUpForm(setup);
  heat = setup.heat;
  goal = goalOf(setup);
  document.body.classList.toggle("plain", setup.objective === "sum_rate" && setup.certified);
  document.body.classList.toggle("one-receiver", setup.certified);
  const headings = setup.receiver_headings.map((textContent) => element("th", { textContent }));
  byId("receivers").tHead.rows[0].append(...headings);
  Bokeh.set_log_level("error");
  for (const [id, item] of Object.entries(setup.plots)) {
    byId("plots").append(element("div", { id }));
    await Bokeh.embed.embed_item(item, id);
  }
  poll();
}

main();
