"use strict";
const data = JSON.parse(document.getElementById("diagram-data").textContent);
const svg = document.getElementById("diagram");
const tooltip = document.getElementById("tooltip");
const pointer = document.getElementById("pointer");
const box = svg.viewBox.baseVal;
const whole = { x: box.x, y: box.y, width: box.width, height: box.height };
const clamp = (value, low, high) => Math.min(Math.max(value, low), high);
let dragged = null;

function diagramPoint(event) {
  return new DOMPoint(event.clientX, event.clientY).matrixTransform(svg.getScreenCTM().inverse());
}

function moveTo(x, y, zoom) {
  const width = whole.width / zoom, height = whole.height / zoom;
  x = clamp(x, whole.x, whole.x + whole.width - width);
  y = clamp(y, whole.y, whole.y + whole.height - height);
  svg.setAttribute("viewBox", `${x} ${y} ${width} ${height}`);
  // Dots keep nearly their size on the screen, so that zooming in separates them.
  svg.style.setProperty("--shrink", data.hasBars ? 1 : zoom ** -0.7);
}

function zoomBy(factor, about = { x: box.x + box.width / 2, y: box.y + box.height / 2 }) {
  const zoom = clamp(factor * whole.width / box.width, 1, 200);
  const ratio = whole.width / zoom / box.width;
  moveTo(about.x - (about.x - box.x) * ratio, about.y - (about.y - box.y) * ratio, zoom);
}

function showView(chosen) {
  for (const selector of [".view", ".caption"]) {
    document.querySelectorAll(selector).forEach((item, at) => item.classList.toggle("shown", at === chosen));
  }
  document.querySelectorAll("[data-view]").forEach((item, at) => item.setAttribute("aria-pressed", at === chosen));
}

function hideTooltip() {
  tooltip.hidden = true;
  pointer.setAttribute("r", 0);
}

function showNearestBus(event) {
  const at = diagramPoint(event), pixel = box.width / svg.clientWidth;
  let nearest = -1, least = data.hasBars ? Math.max(30 * pixel, 16) : 20 * pixel;
  data.x.forEach((x, bus) => {
    const distance = Math.hypot(x - at.x, data.y[bus] - at.y);
    if (distance < least) [nearest, least] = [bus, distance];
  });
  if (nearest < 0) return hideTooltip();
  const name = data.name[nearest];
  const lines = [`Bus ${data.bus[nearest]}${name ? ": " + name : ""}`, `Voltage: ${data.voltage[nearest]} pu`];
  for (const view of data.views) {
    const meters = view.meters.filter(([bus]) => bus === data.bus[nearest]).map(([, kind]) => ", " + kind);
    lines.push(`${view.name}: error ${view.error[nearest]} %${meters.join("")}`);
  }
  tooltip.replaceChildren(...lines.map(line => Object.assign(document.createElement("div"), { textContent: line })));
  tooltip.hidden = false;
  const frame = svg.getBoundingClientRect(), x = event.clientX - frame.left, y = event.clientY - frame.top;
  tooltip.style.left = `${Math.max(x > frame.width / 2 ? x - tooltip.offsetWidth - 14 : x + 14, 0)}px`;
  tooltip.style.top = `${y > frame.height / 2 ? y - tooltip.offsetHeight - 14 : y + 14}px`;
  for (const [key, value] of [["cx", data.x[nearest]], ["cy", data.y[nearest]], ["r", 9 * pixel]]) {
    pointer.setAttribute(key, value);
  }
}

svg.addEventListener("pointerdown", event => {
  dragged = diagramPoint(event);
  showNearestBus(event);
});
window.addEventListener("pointerup", () => { dragged = null; });
svg.addEventListener("pointerleave", hideTooltip);
svg.addEventListener("pointermove", event => {
  if (!dragged) return showNearestBus(event);
  const at = diagramPoint(event);
  hideTooltip();
  moveTo(box.x + dragged.x - at.x, box.y + dragged.y - at.y, whole.width / box.width);
});
svg.addEventListener("dblclick", event => zoomBy(2, diagramPoint(event)));
svg.addEventListener("wheel", event => {
  if (!event.ctrlKey && !event.metaKey) return;
  event.preventDefault();
  zoomBy(Math.exp(-clamp(event.deltaY, -50, 50) / 150), diagramPoint(event));
}, { passive: false });
document.querySelectorAll("[data-zoom]").forEach(button => {
  button.addEventListener("click", () => zoomBy(Number(button.dataset.zoom)));
});
document.querySelectorAll("[data-view]").forEach((button, at) => button.addEventListener("click", () => showView(at)));
