// Polls the controller and fills in the page. Text only ever goes in as textContent.

import { booksInWords, drawBooks } from "./books.js";
import { drawCharts } from "./chart.js";
import { forgetPlace } from "./drawing.js";
import { showLoads } from "./loads.js";

const $ = (id) => document.getElementById(id);
const data = { site: null, status: null, history: null, plan: null, books: null };
let heardAt = null, chartedAt = 0, chartedFor = "", clock = null, period = "day";

function setText(node, text) {
  if (node.textContent !== text) node.textContent = text;
}

async function get(name) {
  const reply = await fetch(`api/${name}`, { signal: AbortSignal.timeout(4000) });
  if (!reply.ok) throw new Error(`api/${name}: ${reply.status}`);
  return reply.json();
}

function clockIn(zone) {
  const format = (timeZone) => new Intl.DateTimeFormat("en-GB", { timeZone, hour: "2-digit", minute: "2-digit", hourCycle: "h23" });
  const offset = zone.match(/([-+])(\d\d?):?(\d\d)?$/);
  if (!offset || zone.includes("/")) return format(zone).format;
  const shift = Number(`${offset[1]}1`) * (60 * offset[2] + Number(offset[3] ?? 0)) * 60e3, utc = format("UTC");
  return (time) => utc.format(time + shift);
}

// What a source is doing when it makes nothing.
const QUIET = { wind: "still", solar: "no sun" };

// Two columns of tiles, wired to a hub at the origin. Only a tile that is placed is shown.
function placeTiles(sources) {
  const columns = sources.length > 1 ? [sources, ["load", "battery", "grid"]] : [[...sources, "battery"], ["load", "grid"]];
  const rows = Math.max(...columns.map((ids) => ids.length)), pitch = rows > 2 ? 88 : 110, reach = (pitch * (rows - 1)) / 2 + 43;
  $("flow").setAttribute("viewBox", `-160 ${-reach} 320 ${2 * reach}`);
  for (const tile of $("flow").querySelectorAll("g")) tile.removeAttribute("transform");
  columns.forEach((ids, column) => ids.forEach((id, row) => {
    const side = column ? 1 : -1, y = pitch * (row - (ids.length - 1) / 2);
    $(id).setAttribute("transform", `translate(${100 * side} ${y})`);
    $(id).querySelector("path").setAttribute("d", `M${-58 * side} 0H${-74 * side}L${-100 * side} ${-y}`);
  }));
}

// `sign` is 1 where positive power flows into the site's wiring.
function showFlow(id, kw, sign, notes) {
  const node = $(id), moving = kw !== null && Math.abs(kw) >= 0.03;
  node.classList.toggle("gives", moving && kw * sign > 0);
  node.classList.toggle("takes", moving && kw * sign < 0);
  setText(node.querySelector(".value"), kw === null ? "no data" : `${Math.abs(kw).toFixed(Math.abs(kw) < 100 ? 2 : 0)} kW`);
  setText(node.querySelector(".note"), kw === null ? "" : notes[moving ? (kw > 0 ? 0 : 1) : 2]);
}

function showChecks({ devices, alarms }) {
  const items = Object.entries(devices).map(([name, state]) => [`${name}: ${state === "ok" ? "answering" : state}`, state !== "ok"]);
  const others = Object.entries(alarms).filter(([key]) => !key.startsWith("device "));
  items.push(...(Object.keys(alarms).length ? others.map(([key, text]) => [`${key}: ${text}`, true]) : [["No alarms", false]]));
  $("checks").replaceChildren(...items.map(([textContent, bad]) => Object.assign(document.createElement("li"), { textContent, className: bad ? "bad" : "" })));
}

const kilowatts = (kw) => `${+kw.toFixed(kw < 1 ? 2 : kw < 100 ? 1 : 0)} kW`;
const SHOWN_LIMITS = 3;

function showLimits({ limits, time }) {
  const now = Date.parse(time);
  const when = (text) => {
    const hours = (Date.parse(text) - now) / 3600e3;
    return clock(Date.parse(text)) + (hours > 20 ? ` (in ${Math.round(hours)} hours)` : "");
  };
  const lines = limits.slice(0, SHOWN_LIMITS).map((limit) => {
    const caps = ["import", "export"].filter((way) => limit[`${way}_kw`] !== null).map((way) => `${way} to ${+limit[`${way}_kw`].toFixed(2)} kW`);
    const ahead = Date.parse(limit.start) > now, end = limit.end ? `until ${when(limit.end)}` : "while its signal lasts";
    return `The grid operator ${ahead ? "will limit" : "limits"} ${caps.join(" and ")} ${ahead ? `from ${when(limit.start)} ` : ""}${end}.`;
  });
  if (limits.length > SHOWN_LIMITS) lines.push(`And ${limits.length - SHOWN_LIMITS} more after that.`);
  $("limits").hidden = !lines.length;
  setText($("limits"), lines.join("\n"));
}

function showChosen(site, plan) {
  const { peak_kw: peak, reserve_soc: reserve } = plan?.chosen ?? {}, percent = (soc) => Math.round(100 * soc), parts = [];
  if (Number.isFinite(peak)) parts.push(`hold import to ${kilowatts(peak)}`);
  if (percent(reserve) > percent(site.soc_min)) parts.push(`keep ${percent(reserve)} % in reserve`);
  const chosen = new Intl.ListFormat("en-GB").format(parts);
  $("chosen").hidden = !parts.length;
  setText($("chosen"), `For the day ahead, ARO chose to ${chosen}.`);
}

function showLearned({ battery }) {
  const percent = (share) => `${Math.round(100 * share)} %`;
  const weakest = (curve) => {
    const [soc, kw] = curve.reduce((least, point) => point[1] < least[1] ? point : least);
    return kilowatts(kw) + (curve.every((point) => point[1] === kw) ? "" : ` at ${percent(soc)}`);
  };
  const rows = [
    ["capacity_kwh", "Capacity", (kwh) => `${kwh.toFixed(1)} kWh`],
    ["round_trip_20", "Round trip, low power", percent],
    ["round_trip_50", "Round trip, half power", percent],
    ["round_trip_100", "Round trip, full power", percent],
    ["charge_kw_by_soc", "Slowest charge", weakest],
    ["discharge_kw_by_soc", "Slowest discharge", weakest],
  ];
  const body = $("learned").tBodies[0];
  rows.forEach(([key, name, text], index) => {
    const { configured, learned, used } = battery[key], row = body.rows[index] ?? body.insertRow();
    [name, text(configured), learned === null ? "\u2013" : text(learned)].forEach((cell, at) => setText(row.cells[at] ?? row.insertCell(), cell));
    row.classList.toggle("used", used);
  });
}

function showBanner(text, stale) {
  $("banner").hidden = !text;
  setText($("banner"), text);
  document.body.classList.toggle("stale", stale);
  if (stale) Object.assign($("mode"), { textContent: "not live", className: "pill bad" });
}

function showStatus() {
  const { site, status } = data, { override, life_years: life } = status;
  const money = (amount) => amount === null ? "unknown" : `${(Math.abs(amount) < 0.005 ? 0 : amount).toFixed(2)} ${site.currency}`;
  setText($("clock"), clock(Date.parse(status.time)));
  setText($("mode"), status.dry_run ? `${status.mode}, dry run` : status.mode);
  $("mode").className = `pill ${status.mode === "safe" ? "bad" : status.mode === "auto" ? "" : "manual"}`;
  setText($("reason"), `${status.reason}.`);
  for (const source of site.sources) {
    const held = status.curtailed_sources.includes(source);
    showFlow(source, status[`${source}_kw`], 1, [held ? "curtailed" : "generating", "standing by", held ? "curtailed" : QUIET[source]]);
  }
  showFlow("load", status.load_kw, -1, ["in use", "feeding in", "idle"]);
  showFlow("battery", status.battery_kw, 1, ["discharging", "charging", "resting"]);
  showFlow("grid", status.grid_kw, 1, ["importing", "exporting", "in balance"]);
  setText($("battery").querySelector(".label"), status.soc === null ? "Battery ?" : `Battery ${Math.round(100 * status.soc)} %`);
  setText($("today"), money(status.saving_today));
  setText($("month"), money(status.saving_month));
  setText($("soh"), status.soh === null ? "unknown" : `${(100 * status.soh).toFixed(1)} %`);
  setText($("life"), life === null ? "not yet known" : life > 25 ? "25+ years" : `${life.toFixed(1)} years`);
  const until = (order) => {
    const hours = (Date.parse(order.until) - Date.parse(status.time)) / 3600e3;
    return hours > 20 ? `for ${Math.round(hours)} more hours` : `until ${clock(Date.parse(order.until))}`;
  };
  const kept = override?.reserve ? ` The reserve of ${Math.round(100 * (override.reserve.soc ?? 1))} % stays ${until(override.reserve)}.` : "";
  setText($("override"), override ? `On ${override.mode} ${until(override)}, set over ${override.source}.${kept}` : "None. The battery's limits hold under any override.");
  for (const button of $("modes").children) button.setAttribute("aria-pressed", button.dataset.mode === (override?.mode ?? "auto"));
  showChecks(status);
  showLimits(status);
  showLearned(status);
  showLoads($("loads"), status, clock, orderLoad);
  const alarms = Object.keys(status.alarms).length, latched = "wiring" in status.alarms;
  $("latch").hidden = !latched;
  setText($("latch-cause"), status.alarms.wiring ?? "");
  if (!latched) setText($("latch-answer"), "");
  if (status.stalled) showBanner("The control cycle has stalled. These figures are not live.", true);
  else if (latched) showBanner("", false);
  else showBanner(status.mode === "safe" ? status.reason : alarms ? `Alarm: ${Object.values(status.alarms)[0]}` : "", false);
}

function draw() {
  if (!data.site) return;
  $("saved").hidden = period === "day";
  if (period === "day") {
    showChosen(data.site, data.plan);
    if (data.history) drawCharts($("charts"), data, clock);
  } else if (data.books?.period === period) {
    $("chosen").hidden = true;
    setText($("saved"), data.books.rows ? booksInWords(data.books) : "The books cannot be read just now.");
    if (data.books.rows) drawBooks($("charts"), data.site, data.books);
    else $("charts").replaceChildren();
  }
}

async function fetchAndDraw() {
  const asked = period;
  if (asked === "day") [data.history, data.plan] = await Promise.all([get("history"), get("plan")]);
  else {
    const books = await get(`books?period=${asked}`).catch(() => ({ period: asked }));
    if (asked === period) data.books = books;
  }
  draw();
}

function choosePeriod(chosen) {
  period = chosen.dataset.period;
  for (const button of $("periods").children) button.setAttribute("aria-pressed", button === chosen);
  setText($("span"), chosen.dataset.title);
  forgetPlace();
  // If it fails, the next refresh tries again and says so.
  fetchAndDraw().catch(() => (chartedFor = ""));
}

async function refresh() {
  try {
    if (!data.site) {
      data.site = await get("site");
      clock = clockIn(data.site.timezone);
      placeTiles(data.site.sources);
      setText($("name"), data.site.name);
      document.title = `${data.site.name} \u00b7 Windkeep`;
    }
    data.status = await get("status");
    heardAt = Date.now();
    showStatus();
    const due = `${data.status.planned} ${JSON.stringify([data.status.limits, data.status.loads?.map((load) => load.order)])} ${Math.floor(Date.parse(data.status.time) / 120e3)}`;
    if (due !== chartedFor && Date.now() - chartedAt > 2500) {
      await fetchAndDraw();
      [chartedFor, chartedAt] = [due, Date.now()];
    }
  } catch (error) {
    // Read again on reconnection: the controller may have restarted with another site file.
    data.site = null;
    const since = heardAt ? ` These figures are ${Math.round((Date.now() - heardAt) / 1000)} s old.` : "";
    showBanner(`No connection to the controller.${since}`, true);
  }
  setTimeout(refresh, document.hidden ? 10000 : 1000);
}

// Gives the reply, or null once `answer` says what went wrong.
async function post(name, command, field, answer) {
  const token = field.value.trim();
  const fail = (textContent) => (Object.assign(answer, { textContent, className: "bad" }), null);
  if (!token) {
    field.focus();
    return fail("Enter the token first. Unless the site file names one, it is in web-token in the state folder, or in a dry run's log.");
  }
  try {
    const headers = { Authorization: `Bearer ${token}`, "Content-Type": "application/json" };
    const reply = await fetch(`api/${name}`, { method: "POST", headers, body: JSON.stringify(command), signal: AbortSignal.timeout(12000) });
    if (!reply.ok) return fail(reply.status === 401 ? "That token is wrong." : (await reply.json()).error);
    localStorage.setItem("token", token);
    $("token").value = $("latch-token").value = token;
    setText(answer, "");
    return await reply.json();
  } catch (error) {
    return fail("The controller did not confirm it.");
  }
}

function warnUnlessStored(reply, answer) {
  if (reply && !reply.stored) Object.assign(answer, { textContent: "It is in force, but not stored: a restart may lose it.", className: "bad" });
}

async function orderLoad(command, answer) {
  warnUnlessStored(await post("load", command, $("token"), answer), answer);
}

async function setOverride(mode) {
  const command = { mode, minutes: Number($("minutes").value) };
  if (mode === "reserve") command.soc = $("reserve").value / 100;
  warnUnlessStored(await post("override", command, $("token"), $("answer")), $("answer"));
}

// The link of a demo or a dry run carries its token in the fragment, which is never sent to a server.
$("token").value = $("latch-token").value = new URLSearchParams(location.hash.slice(1)).get("token") ?? localStorage.getItem("token") ?? "";
history.replaceState(null, "", location.pathname);
for (const button of $("modes").children) button.onclick = () => setOverride(button.dataset.mode);
$("reset").onclick = () => post("reset", {}, $("latch-token"), $("latch-answer"));
for (const button of $("periods").children) button.onclick = () => choosePeriod(button);
addEventListener("resize", draw);
refresh();
