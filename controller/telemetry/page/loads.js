// A card for each flexible load. Text only ever goes in as textContent.

const SHOWN_RUNS = 3;
const ORDERS = { boost: "Boosted", skip: "Skipped", need: "As you asked" };
const amount = (value) => +value.toFixed(value < 100 ? 1 : 0);

// Runs that touch are one to the owner, whatever their power.
function joined(runs) {
  const spans = [];
  for (const run of runs) {
    const from = Date.parse(run.start), to = Date.parse(run.end), kwh = (run.kw * (to - from)) / 3600e3, last = spans.at(-1);
    if (last?.to === from) Object.assign(last, { to, kwh: last.kwh + kwh });
    else spans.push({ from, to, kwh });
  }
  return spans;
}

function newCard(load, send) {
  const card = document.getElementById("load-card").content.firstElementChild.cloneNode(true), part = (name) => card.querySelector(`.${name}`);
  card.dataset.name = part("name").textContent = load.name;
  part("kwh").value = load.need_kwh || "";
  part("by").value = load.by ?? "07:00";
  for (const button of card.querySelectorAll("button")) {
    button.onclick = () => {
      const { action } = button.dataset;
      if (action === "need" && !(part("kwh").reportValidity() && part("by").reportValidity())) return;
      const need = action === "need" ? { kwh: Number(part("kwh").value), by: part("by").value } : {};
      send({ load: load.name, action, ...need }, card.querySelector("[role=status]"));
    };
  }
  return card;
}

function fill(card, load, now, clock) {
  const part = (name) => card.querySelector(`.${name}`);
  const show = (name, text) => {
    if (part(name).textContent !== text) part(name).textContent = text;
    part(name).hidden = !text;
  };
  const when = (time) => clock(time) + (time - now > 20 * 3600e3 ? ` (in ${Math.round((time - now) / 3600e3)} hours)` : "");
  const { order, need_kwh: need, done_kwh: done, taken_kw: kw } = load;
  // Beyond a day the plan is only a sketch.
  const spans = joined(load.runs).filter(({ to }) => to > now).filter(({ from }, index) => !index || from < now + 24 * 3600e3);
  show("power", kw >= 0.03 ? `${kw.toFixed(2)} kW` : load.told_kw > 0 ? "on, taking nothing" : "off");
  show("why", `${load.reason}.`);
  part("done").hidden = !need;
  if (need) Object.assign(part("done"), { max: need, value: done });
  const by = load.deadline ? ` by ${when(Date.parse(load.deadline))}` : "";
  show("progress", (need ? `${amount(done)} of ${amount(need)} kWh${by}` : done ? `${amount(done)} kWh so far` : "") + (order ? `${need || done ? " \u00b7 " : ""}${ORDERS[order.action] ?? ""}` : "")
    + (order?.action === "boost" && order.until ? ` until ${when(Date.parse(order.until))}` : ""));
  show("short", load.short_kwh >= 0.05 ? `${amount(load.short_kwh)} kWh cannot be had in time.` : "");
  const lines = spans.slice(0, SHOWN_RUNS).map(({ from, to, kwh }) => `${from <= now ? "Now" : when(from)} to ${clock(to)}, ${amount(kwh)} kWh`);
  if (spans.length > SHOWN_RUNS) lines.push(`and ${spans.length - SHOWN_RUNS} more`);
  show("runs", lines.join("\n") || "No run is planned.");
  for (const button of card.querySelectorAll("button")) button.setAttribute("aria-pressed", button.dataset.action === (order?.action ?? "auto"));
}

// Cards stay between refreshes, so that what the owner is typing does too.
export function showLoads(root, { loads = [], time }, clock, send) {
  const same = loads.length === root.children.length && loads.every((load, index) => root.children[index].dataset.name === load.name);
  if (!same) root.replaceChildren(...loads.map((load) => newCard(load, send)));
  root.hidden = !loads.length;
  loads.forEach((load, index) => fill(root.children[index], load, Date.parse(time), clock));
}
