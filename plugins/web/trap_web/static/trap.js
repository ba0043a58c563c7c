// The server makes every page. This adds charts, keys, movable cuts and the overview's refresh.

import { drawCharts, forgetCharts } from "./charts.js";

const WATCH_MILLISECONDS = 5000;
const one = (selector) => document.querySelector(selector);

let latestRefresh = 0;

// Replaces one element with its counterpart in the page at the present address.
async function refresh(id) {
  const turn = ++latestRefresh;
  const page = new DOMParser().parseFromString(await (await fetch(location.href)).text(), "text/html");
  const fresh = page.getElementById(id);
  if (!fresh || turn !== latestRefresh) return;
  forgetCharts(document.getElementById(id));
  document.getElementById(id).replaceWith(fresh);
  await drawCharts(fresh);
}

async function watch() {
  try {
    const { watch: address, summary } = one("#live").dataset;
    const reply = document.hidden ? null : await fetch(address);
    const [shown, now] = [JSON.parse(summary), reply?.ok ? await reply.json() : {}];
    if (Object.keys(now).some((key) => now[key] !== shown[key])) await refresh("live");
  } catch {
    // The server is away; the page stays as it is until it is back.
  }
  setTimeout(watch, WATCH_MILLISECONDS);
}

function moveCuts(form, chart) {
  const [eta, v] = [form.elements.eta.valueAsNumber, form.elements.v.valueAsNumber];
  const [upright, level] = chart.layout.shapes;
  const shapes = [
    { ...upright, x0: eta, x1: eta, y0: 0, y1: 1 },
    { ...level, y0: v, y1: v, x0: 0, x1: 1 },
  ];
  Plotly.relayout(chart, { shapes });
  history.replaceState(null, "", `?${new URLSearchParams([...new FormData(form)].filter(([, value]) => value))}`);
  refresh("table");
}

function followDraggedCuts(form, chart) {
  chart.on("plotly_relayout", (change) => {
    const dragged = { eta: change["shapes[0].x0"], v: change["shapes[1].y0"] };
    for (const [name, value] of Object.entries(dragged)) {
      if (value === undefined) continue;
      form.elements[name].value = Number(value.toPrecision(3));
      moveCuts(form, chart);
    }
  });
}

// Moves the focus through the candidates, and on to the neighbouring page at either end.
function step(by) {
  const cards = [...document.querySelectorAll("#stepped .candidate")];
  const now = cards.indexOf(document.activeElement);
  const next = cards[now < 0 ? 0 : now + by];
  const page = one(`.pager [rel=${by > 0 ? "next" : "prev"}]`);
  if (next) next.focus();
  else if (page) location.assign(`${page.href}#rank-${Number(cards[now].id.slice("rank-".length)) + by}`);
}

document.addEventListener("keydown", (event) => {
  if (event.target.matches("input, select") || event.ctrlKey || event.metaKey || event.altKey) return;
  const by = { j: 1, k: -1 }[event.key];
  if (event.key === "/") {
    event.preventDefault();
    one("[type=search]").select();
  } else if (by && one("#stepped .candidate")) {
    step(by);
  } else {
    const target = one(`[data-key="${CSS.escape(event.key)}"]`);
    // A key that is held down must not give one verdict after another, or undo them all.
    if (!(event.repeat && target?.matches("[data-verdict], #undo"))) target?.click();
  }
});

document.addEventListener("change", ({ target }) => {
  const form = target.closest("form.filters");
  if (!form?.reportValidity()) return;
  if (form.id === "cuts" && target.type === "number" && one("#plane.drawn")) moveCuts(form, one("#plane"));
  else form.submit();
});

one("[data-zoom]")?.addEventListener("click", ({ target, clientX, clientY }) => {
  const box = target.getBoundingClientRect();
  const address = new URL(target.dataset.zoom, location.href);
  const fraction = (offset, length) => Math.min(Math.max(offset / length, 0), 1).toFixed(4);
  address.searchParams.set("x", fraction(clientX - box.left, box.width));
  address.searchParams.set("y", fraction(clientY - box.top, box.height));
  location.assign(address);
});

// The token has become a cookie, and should not travel with an address that is shared.
const address = new URL(location.href);
if (address.searchParams.has("token")) {
  address.searchParams.delete("token");
  history.replaceState(null, "", address);
}

if (location.hash.startsWith("#rank-")) document.getElementById(location.hash.slice(1))?.focus();
if (one("#live")) setTimeout(watch, WATCH_MILLISECONDS);
await drawCharts(document);
if (one("#plane")) followDraggedCuts(one("#cuts"), one("#plane"));
