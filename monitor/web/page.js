// Shows what /state gives, every 2 s. All text goes in as text, never as HTML.
"use strict";

const EVERY_MS = 2000;
const STALE_MS = 7000;
const DOUBLE_TAP_MS = 1500;
const RETRY_MS = 300_000;
const byId = (id) => document.getElementById(id);
let state = null;
let heardAt = Date.now();
let audio = null;
let sayTimer = 0;
let wakeLock = null;
const busy = new Set(); // The actions whose last tap is still being dealt with.
const unconfirmed = new Map(); // The id of each command that may or may not have been carried out.

function element(tag, className, ...children) {
  const made = document.createElement(tag);
  made.className = className;
  made.append(...children);
  return made;
}

function shape(tag, attributes, text = "") {
  const made = document.createElementNS("http://www.w3.org/2000/svg", tag);
  for (const [name, value] of Object.entries(attributes)) made.setAttribute(name, value);
  made.textContent = text;
  return made;
}

// Rebuild a list only when its data have changed, so that nothing moves under a finger.
function fill(id, items, build) {
  const list = byId(id);
  const key = JSON.stringify(items);
  if (list.dataset.key !== key) list.replaceChildren(...items.map(build));
  list.dataset.key = key;
}

function say(text) {
  byId("said").textContent = text;
  clearTimeout(sayTimer);
  sayTimer = setTimeout(() => say(""), 8000);
}

async function post(path, body) {
  try {
    const headers = { "Content-Type": "application/json" };
    const response = await fetch(path, { method: "POST", headers, body: JSON.stringify(body) });
    const { text, unsure } = await response.json();
    say(text);
    refresh();
    return { ok: response.ok, unsure };
  } catch {
    say("No answer from the recorder, so it may not have been done.");
    return { ok: false, unsure: true };
  }
}

function newId() {
  return Array.from(crypto.getRandomValues(new Uint32Array(4)), (part) => part.toString(36)).join("-");
}

// A double tap is one command, even if the button has turned into its opposite in between.
// One that is tried again soon after no answer keeps its id, so the recorder carries it out only once.
async function act(button, command) {
  if (busy.has(button)) return false;
  busy.add(button);
  const key = JSON.stringify([state.bed, command]);
  const id = unconfirmed.get(key) ?? newId();
  const { ok, unsure } = await post(`/act?bed=${encodeURIComponent(state.bed)}`, { ...command, id });
  unconfirmed.delete(key);
  if (unsure) {
    unconfirmed.set(key, id);
    setTimeout(() => unconfirmed.get(key) === id && unconfirmed.delete(key), RETRY_MS);
  }
  setTimeout(() => busy.delete(button), DOUBLE_TAP_MS);
  return ok;
}

function answerCard({ question, word, tone, remark }, index, all) {
  const comparison = index === all.length - 1 ? state.comparison : "";
  const heading = element("h2", "", question, element("span", `word ${tone}`, word));
  return element("section", "card", heading, element("p", "remark", remark), element("p", "remark", comparison));
}

function markRow({ key, when, text, canUndo }) {
  const button = element("button", "", "Take back");
  button.disabled = !canUndo;
  button.onclick = () => confirm(`Take back "${text}" of ${when}?`) && act(key, { action: "unmark", key });
  return element("li", "", element("span", "", `${when}  ${text}`), button);
}

function dayRow({ name, headline, share, tone, lost, value, side, marks }) {
  const bar = element("progress", tone);
  bar.value = share;
  const number = value && [value, side].filter(Boolean).join(", ");
  const remarks = [lost && `Lost: ${lost}`, number, ...marks].map((text) => element("p", "remark", text));
  return element("li", "", element("p", "line", name, element("span", tone, headline)), bar, ...remarks);
}

function drawTrend(points) {
  const values = points.map(([, value]) => value).filter((value) => value !== null);
  const parts = [shape("text", { x: 34, y: 106 }, "1 h ago"), shape("text", { x: 312, y: 106 }, "now")];
  if (values.length) {
    const low = Math.floor(10 * Math.min(...values) - 0.5) / 10;
    const high = Math.ceil(10 * Math.max(...values) + 0.5) / 10;
    const y = (value) => 88 - (80 * (value - low)) / (high - low);
    for (const value of [low, high]) {
      parts.push(shape("line", { x1: 34, x2: 338, y1: y(value), y2: y(value) }));
      parts.push(shape("text", { x: 0, y: y(value) + 4 }, value.toFixed(1)));
    }
    const steps = points.map(([minutes, value], k) => {
      const place = `${336 + 5 * Math.max(minutes, -60)} ${y(value)}`;
      return value === null ? "" : k && points[k - 1][1] !== null ? `L${place}` : `M${place}h0`;
    });
    parts.push(shape("path", { d: steps.join("") }));
  } else {
    parts.push(shape("text", { x: 100, y: 50 }, "No values in the last hour"));
  }
  byId("trend").replaceChildren(...parts);
}

// Beep and vibrate, for someone whose eyes are closed.
function chime() {
  navigator.vibrate?.(400);
  if (!audio) return;
  const tone = audio.createOscillator();
  tone.connect(audio.destination);
  tone.start();
  tone.stop(audio.currentTime + 0.4);
}

function showBeds(beds) {
  fill("beds", beds, ({ bed, word, tone, detail }) => {
    const heading = element("h2", "", bed, element("span", tone, word));
    const link = element("a", "card", heading, element("p", "remark", detail));
    link.href = `/?bed=${encodeURIComponent(bed)}`;
    return link;
  });
  byId("trouble").textContent = beds.length ? "" : "No recorder has been heard from.";
}

function showCourse(course) {
  byId("course").hidden = !course;
  byId("about").hidden = !(course?.chart || course?.milestones.length);
  const key = JSON.stringify([course, state.can]);
  if (!course || byId("course").dataset.key === key) return;
  byId("course").dataset.key = key;
  byId("sentence").textContent = course.sentence;
  byId("sentence").className = course.tone;
  byId("caveat").textContent = course.caveat;
  fill("remarks", course.remarks, (text) => element("li", "", text));
  byId("weeks").toggleAttribute("hidden", !course.chart);
  if (course.chart) drawCourse(byId("weeks"), course.chart);
  byId("legend").textContent = course.chart?.legend ?? "";
  fill("milestones", course.milestones.map((mark) => ({ ...mark, canUndo: state.can.unmark })), markRow);
  const { first, last } = byId("baseline").elements;
  first.value = course.baseline?.first ?? "";
  last.value = course.baseline?.last ?? "";
  byId("choose-baseline").hidden = !course.baseline || !state.can["baseline-days"];
  byId("first-weeks").hidden = !course.baseline_was_chosen;
}

// The screen stays on during a check, where the browser allows it. The result stays until it has been seen.
function showCheck(before) {
  const isRunning = ["waiting", "resting"].includes(state.check?.state);
  const result = state.check_result;
  const isUnseen = !isRunning && result && localStorage.getItem(`seen ${state.bed}`) !== result.key;
  const wasSeen = !isRunning && result && !isUnseen;
  byId("check").textContent = wasSeen ? "" : ((state.check ?? result)?.text ?? "");
  byId("check-seen").hidden = !isUnseen;
  const wasRunning = ["waiting", "resting"].includes(before?.check?.state);
  if (wasRunning && before.check.state !== state.check?.state && (state.check || result)) chime();
  if (isRunning && !wakeLock && navigator.wakeLock) {
    wakeLock = navigator.wakeLock.request("screen");
    wakeLock.then((lock) => (lock.onrelease = () => (wakeLock = null))).catch(() => (wakeLock = null));
  } else if (!isRunning) {
    wakeLock?.then((lock) => lock.release()).catch(() => {});
  }
}

function showBed(before) {
  byId("bed").textContent = [state.bed, state.subject].filter(Boolean).join(" · ");
  byId("origin").textContent = state.origin;
  byId("trouble").textContent = state.trouble;
  showCheck(before);
  showFitting(state.fitting, before);
  showCourse(state.course);
  const isElsewhere = state.zone.minutes !== -new Date().getTimezoneOffset();
  byId("zone").textContent = isElsewhere ? `Times on this page are in ${state.zone.name}, the recorder's zone.` : "";
  fill("alarms", state.alarms, (text) => element("li", "", text));
  fill("notices", state.notices, (text) => element("li", "", text));
  byId("who").hidden = !state.asks_who;
  byId("answers").replaceChildren(...state.answers.map(answerCard));
  fill("marks", state.marks.map((mark) => ({ ...mark, canUndo: state.can.unmark })), markRow);
  fill("days", state.days, dayRow);
  byId("open-mark").disabled = !state.can.mark;
  byId("start-check").disabled = !state.can.check;
  byId("start-check").textContent = state.can_cancel_check ? "Cancel the check" : "Start a check";
  byId("rest").disabled = !state.can.rest;
  byId("rest").textContent = state.resting ? "End the break" : "Done for tonight";
  byId("measure").textContent = state.number.name;
  byId("value").textContent = state.number.value;
  byId("meaning").textContent = state.number.meaning;
  drawTrend(state.trend);
}

function showStale() {
  if (Date.now() - heardAt < STALE_MS) return;
  const since = new Date(heardAt).toLocaleTimeString([], { hour: "2-digit", minute: "2-digit" });
  document.body.classList.add("stale");
  byId("trouble").textContent =
    `No answer from the recorder since ${since}. It may be off and not recording, or this phone may be offline.`;
  for (const word of byId("beds").querySelectorAll("span")) word.replaceWith(element("span", "quiet", "Not known"));
  delete byId("beds").dataset.key;
  byId("value").textContent = "– – –";
  byId("check").textContent = "";
  byId("answers").replaceChildren(...byId("answers").querySelectorAll("section:last-child"));
}

async function refresh() {
  try {
    const response = await fetch(`/state${location.search}`, { signal: AbortSignal.timeout(STALE_MS) });
    const answer = await response.json();
    heardAt = Date.now();
    document.body.classList.remove("stale");
    byId("sign-in").hidden = response.status !== 401;
    byId("sign-out").hidden = !answer.signed_in;
    byId("beds").hidden = !answer.beds;
    byId("to-list").hidden = !(answer.bed && answer.has_list);
    document.querySelector("main").hidden = !answer.bed;
    if (answer.bed) {
      const before = state;
      state = answer;
      showBed(before);
    } else if (answer.beds) {
      showBeds(answer.beds);
    } else {
      byId("trouble").textContent = answer.text;
    }
  } catch {
    showStale();
  }
}

// Return noon of a date in the recorder's zone, as Unix time. For today or no date, return null, which means now.
function noonOf(date) {
  const today = new Date(Date.now() + state.zone.minutes * 60_000).toISOString().slice(0, 10);
  return date && date !== today ? Date.parse(`${date}T12:00Z`) / 1000 - state.zone.minutes * 60 : null;
}

function chooseRole(value) {
  const { role, text, score } = byId("mark").elements;
  role.value = value;
  text.value = { "": "Dose", phase: "", score: "MMSE" }[value];
  score.required = value === "score";
  byId("score").hidden = value !== "score";
  byId("time").hidden = Boolean(value);
  byId("date").hidden = !value;
}

byId("sign-in").onsubmit = (event) => {
  event.preventDefault();
  post("/sign-in", { password: event.target.password.value });
  event.target.reset();
};
byId("sign-out").onclick = () => post("/sign-out", {});
byId("open-mark").onclick = () => (byId("mark").hidden = !byId("mark").hidden);
byId("mark").elements.text.onfocus = (event) => event.target.select();
byId("mark").onsubmit = async (event) => {
  event.preventDefault();
  const { role, text, score, at, date } = event.target.elements;
  const mark = { action: "mark", text: text.value, at: at.value ? new Date(at.value) / 1000 : null };
  if (role.value) Object.assign(mark, { role: role.value, at: noonOf(date.value) });
  if (role.value === "score") mark.value = score.valueAsNumber;
  if (await act(JSON.stringify(mark), mark)) {
    at.value = date.value = score.value = "";
    if (role.value) chooseRole("");
    byId("mark").hidden = true;
  }
};
byId("mark").elements.role.onchange = (event) => chooseRole(event.target.value);
byId("baseline").onsubmit = (event) => {
  event.preventDefault();
  const { first, last } = event.target.elements;
  act("baseline", { action: "baseline-days", days: { first: first.value, last: last.value } });
};
byId("first-weeks").onclick = () => act("first weeks", { action: "baseline-days", days: null });
byId("check-seen").onclick = () => {
  localStorage.setItem(`seen ${state.bed}`, state.check_result.key);
  showCheck(state);
};
byId("start-check").onclick = () => {
  audio ??= new AudioContext();
  act("check", { action: "check", on: !state.can_cancel_check });
  scrollTo(0, 0);
};
byId("rest").onclick = () => act("rest", state.resting ? { action: "rest", until: null } : { action: "tonight" });
byId("same-person").onclick = () =>
  confirm("Add this EEG to the same person's record?") && act("who", { action: "same-person", yes: true });
byId("new-person").onclick = () =>
  confirm("End this person's record, and begin a new one?") && act("who", { action: "same-person", yes: false });
document.addEventListener("visibilitychange", () => {
  showStale();
  refresh();
});
setInterval(() => {
  showStale();
  if (!document.hidden) refresh();
}, EVERY_MS);
refresh();
