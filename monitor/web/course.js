// Draws the chart of all the weeks, whose layout the server gives in places from 0 to 1.
"use strict";

const CHART = { left: 34, width: 304, row: 13, title: 16, panel: 92, foot: 18 };

function drawCourse(svg, chart) {
  const x = (place) => CHART.left + place * CHART.width;
  const top = CHART.row * chart.rows + 6;
  const bottom = top + chart.panels.length * (CHART.title + CHART.panel);
  const parts = chart.panels.flatMap((panel, k) => {
    const head = top + k * (CHART.title + CHART.panel) + CHART.title;
    return panelShapes(panel, x, (place) => head + (1 - place) * CHART.panel);
  });
  for (const [place, text] of chart.dates) {
    const anchor = place > 0.93 ? "end" : "middle";
    parts.push(shape("text", { x: x(place), y: bottom + 14, "text-anchor": anchor }, text));
  }
  for (const place of chart.marks) {
    parts.push(shape("line", { class: "dose", x1: x(place), x2: x(place), y1: bottom - 4, y2: bottom }));
  }
  for (const { role, x: place, text, left, row } of chart.labels) {
    const y = top - 6 - CHART.row * row;
    const foot = role === "phase" ? bottom : top + CHART.title + 6;
    parts.push(shape("line", { class: role, x1: x(place), x2: x(place), y1: y + 3, y2: foot }));
    parts.push(shape("text", { class: role, x: x(left), y }, text));
  }
  svg.setAttribute("viewBox", `0 0 340 ${bottom + CHART.foot}`);
  svg.replaceChildren(...parts);
}

function panelShapes(panel, x, y) {
  const area = (name, left, low, high) =>
    shape("rect", { class: name, x: x(left), y: y(high), width: x(1) - x(left), height: y(low) - y(high) });
  const parts = [area("panel", 0, 0, 1), shape("text", { x: x(0), y: y(1) - 3 }, panel.title)];
  if (panel.band) parts.push(area("band", 0, ...panel.band));
  if (panel.changed_from !== null) parts.push(area("changed", panel.changed_from, 0, 1));
  for (const [place, text] of panel.ticks) {
    parts.push(shape("text", { x: x(0) - 3, y: y(place) + 4, "text-anchor": "end" }, text));
  }
  for (const [across, up, inBaseline] of panel.points) {
    parts.push(shape("circle", { class: inBaseline ? "hollow" : "", cx: x(across), cy: y(up), r: 1.8 }));
  }
  return parts;
}
