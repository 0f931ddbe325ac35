// Draws each electrode's contact on a drawing of the head. It uses the helpers of page.js.
"use strict";

const HEAD = 100; // The head's radius.

function drawElectrode([name, x, y, tone], radius) {
  const [cx, cy, r] = [x * HEAD, -y * HEAD, radius * HEAD];
  const size = Math.min(14, (2.8 * r) / name.length);
  const group = shape("g", { class: tone });
  const label = shape("text", { x: cx, y: cy + 0.35 * size }, size >= 6 ? name : "");
  label.style.fontSize = `${size}px`;
  group.append(shape("circle", { cx, cy, r }), label);
  return group;
}

// The card opens by itself when the signal comes, and when the page is opened on a poor fit.
function showFitting(fit, before) {
  const card = byId("fitting");
  card.hidden = !fit;
  if (!fit) return;
  if (before ? !before.fitting : fit.tone === "warning") card.open = true;
  Object.assign(byId("fit"), { className: fit.tone, textContent: fit.word });
  fill("fit-advice", fit.advice, (text) => element("li", "", text));
  const outline = [
    shape("circle", { class: "outline", r: HEAD }),
    shape("path", { class: "outline", d: "M-14 -99 0 -117 14 -99" }),
    shape("text", { x: -110, y: -95 }, "Left"),
    shape("text", { x: 110, y: -95 }, "Right"),
  ];
  const electrodes = fit.electrodes.map((electrode) => drawElectrode(electrode, fit.radius));
  byId("head").replaceChildren(...(fit.on_a_head ? outline : []), ...electrodes);
}
