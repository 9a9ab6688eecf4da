// Keeps what was typed and not sent, for this tab and this user alone. The server handles a form sent too late.
"use strict";

const postForms = [...document.querySelectorAll('form[method="post"]')];
const signedInAs = document.querySelector(".account a").textContent;
const sentAt = new Map();

const typedBoxes = (form) => [...form.elements].filter((box) => box.name && box.matches("textarea:not([hidden], [data-secret]), select, input:is([type=text], [type=date], [type=number], :not([type]))"));
const draftKey = (form) => `draft ${signedInAs} ${form.getAttribute("action")} ${form.dataset.name ?? ""}`;
const boxKey = (box) => `${box.name} ${typedBoxes(box.form).filter((other) => other.name === box.name).indexOf(box)}`;
const isChanged = (box) => (box.options ? box.selectedIndex !== Math.max([...box.options].findIndex((option) => option.defaultSelected), 0) : box.value !== box.defaultValue);
// Several forms of a page can share an action, and those only download.
const keepsDrafts = (form) => postForms.filter((other) => draftKey(other) === draftKey(form) && typedBoxes(other).length).length === 1;

function keepDrafts() {
  if ([...sentAt.keys()].some((form) => form.getAttribute("action") === "/sign-out")) return sessionStorage.clear();
  for (const form of postForms.filter((form) => keepsDrafts(form) && !sentAt.has(form))) {
    const changed = typedBoxes(form).filter(isChanged);
    if (changed.length) sessionStorage.setItem(draftKey(form), JSON.stringify(changed.map((box) => [boxKey(box), box.value])));
  }
}

function restoreDraft(form) {
  const draft = new Map(JSON.parse(sessionStorage.getItem(draftKey(form)) ?? "[]"));
  const boxes = typedBoxes(form).filter((box) => draft.has(boxKey(box)));
  if (!boxes.length) return;
  sessionStorage.removeItem(draftKey(form));
  for (const box of boxes) {
    box.value = draft.get(boxKey(box));
    for (let fold = box.closest("details"); fold; fold = fold.parentElement.closest("details")) fold.open = true;
  }
  form.append(Object.assign(document.createElement("small"), { className: "unsaved", textContent: "What you typed here earlier is not saved yet." }));
}

function sendWithProgress(form, bar) {
  const request = new XMLHttpRequest();
  bar.hidden = false;
  request.upload.addEventListener("progress", ({ loaded, total }) => Object.assign(bar, { max: total, value: loaded }));
  // If it was refused, sending it the plain way shows why.
  request.addEventListener("loadend", () => (request.status === 200 ? location.assign(request.responseURL) : form.submit()));
  request.open("POST", form.getAttribute("action"));
  request.send(new FormData(form));
}

function send(event) {
  const form = event.target;
  const bar = form.querySelector("[data-sent]");
  const last = sentAt.get(form);
  if ((bar && !bar.hidden) || (last?.button === event.submitter && Date.now() - last.time < 1000)) return event.preventDefault();
  sentAt.set(form, { button: event.submitter, time: Date.now() });
  if (bar) {
    event.preventDefault();
    sendWithProgress(form, bar);
  }
}

for (const form of postForms) {
  form.addEventListener("submit", send);
  form.addEventListener("input", () => sentAt.delete(form));
  if (keepsDrafts(form)) restoreDraft(form);
}
addEventListener("pagehide", keepDrafts);
