// Steps through the candidates and records verdicts. The next cards are fetched ahead, so that they show at once.

const FETCHED_AHEAD = 2;
const one = (selector) => document.querySelector(selector);
const [page, note, author, undoButton] = ["#vetting", "#note", "#author", "#undo"].map(one);
const verdicts = new Map(JSON.parse(page.dataset.queue));
const queue = [...verdicts.keys()];
const cards = new Map();
const drafts = new Map();
const given = [];
let source = Number(one(".card").dataset.source);
let [turns, waiting] = [Promise.resolve(), 0];

const address = (kind, id, more = "") => page.dataset[kind].replace(/SOURCE([^?]*)/, `${id}$1${more}`);

async function ask(url, options) {
  const reply = await fetch(url, options).catch(() => Promise.reject(new Error("The server does not answer.")));
  if (reply.ok) return reply;
  const isJson = reply.headers.get("content-type")?.includes("json");
  throw new Error(isJson ? (await reply.json()).error : `The server answers ${reply.status} ${reply.statusText}.`);
}

function card(id) {
  if (!cards.has(id)) {
    cards.set(id, ask(address("card", id)).then((reply) => reply.text()));
    cards.get(id).catch(() => cards.delete(id));
  }
  return cards.get(id);
}

function say(text, failed = false) {
  one("#status").textContent = text;
  one("#status").classList.toggle("failed", failed);
}

function settle() {
  const place = queue.indexOf(source);
  const done = [...verdicts.values()].filter(Boolean).length;
  one("#progress").textContent = `${place + 1} of ${queue.length}; ${done} with a verdict`;
  if (undoButton) undoButton.disabled = !given.length;
  const ahead = queue.slice(place + 1, place + 1 + FETCHED_AHEAD);
  for (const id of cards.keys()) if (!ahead.includes(id)) cards.delete(id);
  // Once this card is on the screen, and one after the other, so that none slows the one before.
  const painted = new Promise((resolve) => requestAnimationFrame(() => setTimeout(resolve)));
  ahead.reduce((earlier, id) => earlier.then(() => card(id)), painted).catch(() => {});
}

async function show(id) {
  const html = await card(id);
  if (note) {
    drafts.set(source, note.value);
    note.value = drafts.get(id) ?? "";
  }
  one("#card").innerHTML = html;
  source = id;
  const here = new URL(location.href);
  here.searchParams.set("source", id);
  history.replaceState(null, "", here);
}

async function record(verdict) {
  const body = JSON.stringify({ verdict, note: note.value, author: author.value });
  const options = { method: "POST", headers: { "Content-Type": "application/json" }, body };
  const reply = await ask(address("verdicts", source), options).catch(({ message }) => {
    throw new Error(`The verdict was not recorded. ${message}`);
  });
  given.push({ id: source, number: (await reply.json()).verdict_number, text: note.value });
  verdicts.set(source, verdict);
  note.value = "";
  const next = queue[queue.indexOf(source) + 1];
  say(`Source ${source} is recorded as ${verdict}.${next ? "" : " That was the last candidate."}`);
  await show(next ?? source);
}

async function undo() {
  if (!given.length) return;
  const { id, number, text } = given.at(-1);
  const reply = await ask(address("verdicts", id, `/${number}`), { method: "DELETE" });
  given.pop();
  verdicts.set(id, (await reply.json()).verdict);
  cards.delete(id);
  say(`The verdict on source ${id} is undone.`);
  await show(id);
  note.value = text;
}

async function step(by) {
  const next = queue[queue.indexOf(source) + by];
  say(next ? "" : `This is the ${by > 0 ? "last" : "first"} candidate.`);
  if (next) await show(next);
}

function inTurn(action) {
  page.ariaBusy = String(++waiting > 0);
  turns = turns
    .then(action)
    .catch((error) => say(error.message, true))
    .finally(() => {
      settle();
      page.ariaBusy = String(--waiting > 0);
    });
}

page.addEventListener("click", ({ target }) => {
  const button = target.closest("button");
  if (button?.dataset.step) inTurn(() => step(Number(button.dataset.step)));
  else if (button && button === undoButton) inTurn(undo);
  // A verdict is never queued, lest it fall on a candidate that has not been seen.
  else if (button?.dataset.verdict && !waiting) inTurn(() => record(button.dataset.verdict));
});

document.addEventListener("keydown", (event) => {
  if ([note, author].includes(event.target) && ["Enter", "Escape"].includes(event.key)) {
    event.target.blur();
  } else if (note && event.key === "n" && !event.target.matches("input") && !event.ctrlKey && !event.metaKey) {
    event.preventDefault();
    note.focus();
  }
});

if (author) {
  author.value = localStorage.getItem("trap-author") ?? "";
  author.addEventListener("change", () => localStorage.setItem("trap-author", author.value));
}
inTurn(() => {});
