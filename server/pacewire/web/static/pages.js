// Comforts only. Every form and link works without them.
"use strict";

const all = (selector) => document.querySelectorAll(selector);

function showLocalTimes() {
  const style = { day: "numeric", month: "short", year: "numeric", hour: "2-digit", minute: "2-digit" };
  const clock = new Intl.DateTimeFormat("en-GB", style);
  for (const time of all("time[datetime]")) {
    const words = clock.format(new Date(time.dateTime));
    time.title = "local" in time.dataset ? time.textContent : words;
    if ("local" in time.dataset) time.textContent = words;
  }
}

function enableButtons() {
  for (const button of all("[data-dismiss]")) {
    button.hidden = false;
    button.addEventListener("click", () => button.parentElement.remove());
  }
  for (const button of navigator.clipboard ? all("[data-copy]") : []) {
    button.hidden = false;
    button.addEventListener("click", async () => {
      await navigator.clipboard.writeText(button.previousElementSibling.textContent);
      button.textContent = "Copied";
    });
  }
  for (const panel of all(".respond")) {
    panel.addEventListener("toggle", () => panel.open && panel.querySelector("[name=note]").focus());
  }
}

// On a phone these scroll sideways.
function scrollToWhatMatters() {
  for (const current of all(":is(.side, .chips) [aria-current]")) {
    current.parentElement.scrollLeft = current.offsetLeft - 60;
  }
  for (const map of all(".heatmap")) map.scrollLeft = map.scrollWidth;
}

// A redirect means that the session has ended, and the answer is the sign-in page.
async function fetchOwn(address) {
  const reply = await fetch(address, { redirect: "error" });
  if (!reply.ok) throw new Error(reply.statusText);
  return reply;
}

async function fillPart(part) {
  const fallback = [...part.childNodes];
  part.textContent = "Loading…";
  try {
    part.innerHTML = await (await fetchOwn(part.dataset.part)).text(); // our own template, escaped by the server
  } catch {
    part.replaceChildren(...fallback);
  }
}

async function followProgress(panel) {
  const words = panel.querySelector("[role=status]");
  try {
    const run = await (await fetchOwn(panel.dataset.progress)).json();
    if (!run.running || run.total !== Number(panel.dataset.total) || panel.dataset.awaited in run.sections) {
      return location.reload();
    }
    if (words.textContent !== run.words) words.textContent = run.words;
    panel.querySelector("progress").value = Object.keys(run.sections).length;
    for (const link of all("[data-section]")) {
      const hasResult = run.sections[link.dataset.section];
      if (hasResult !== undefined) link.querySelector("small").textContent = hasResult ? "" : "No result";
    }
  } catch {
    words.textContent = "The server does not answer. Trying again…";
  }
  setTimeout(followProgress, 1500, panel);
}

async function tryOperation(event) {
  event.preventDefault();
  const form = event.target;
  const given = [...new FormData(form)].filter(([, value]) => value !== "");
  const address = `${form.getAttribute("action")}${given.length ? "?" : ""}${new URLSearchParams(given)}`;
  const shown = form.querySelector("pre");
  shown.hidden = false;
  shown.textContent = `GET ${address}\n`;
  try {
    const reply = await fetch(address);
    shown.textContent += `${reply.status}\n${JSON.stringify(await reply.json(), null, 2).slice(0, 100_000)}`;
  } catch {
    shown.textContent += "The server did not answer.";
  }
}

showLocalTimes();
enableButtons();
scrollToWhatMatters();
all("[data-part]").forEach(fillPart);
all("[data-progress]").forEach(followProgress);
all("[data-try]").forEach((form) => form.addEventListener("submit", tryOperation));
