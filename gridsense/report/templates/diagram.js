// Moves and zooms the diagram, switches its views, and tells of the bus that is pointed at.

const data = JSON.parse(document.getElementById("diagram-data").textContent);
const svg = document.getElementById("diagram");
const tooltip = document.getElementById("tooltip");
const pointer = document.getElementById("pointer");
const box = svg.viewBox.baseVal;
const whole = { x: box.x, y: box.y, width: box.width, height: box.height };
const clamp = (value, low, high) => Math.min(Math.max(value, low), high);
const CLICK_PIXELS = 6; // a pointer that moves further is dragging
// The script that edits layouts replaces these.
const hooks = { describe: describeNearestBus, click() {}, viewShown: showView };
const pressed = new Map();
let hasMoved = false;
let isFinger = false;
let focus = null; // the point that is chosen, which keeps its ring and stays in sight

function element(tag, text = "") {
  return Object.assign(document.createElement(tag), { textContent: text });
}

function diagramPoint(event) {
  return new DOMPoint(event.clientX, event.clientY).matrixTransform(svg.getScreenCTM().inverse());
}

function pixel() {
  return 1 / (svg.getScreenCTM()?.a || 1);
}

function reach() {
  return data.hasBars ? Math.max(24 * pixel(), 12) : 24 * pixel();
}

// Dots keep nearly their size on the screen, so that zooming in separates them.
function shrink() {
  return data.hasBars ? 1 : (whole.width / box.width) ** -0.7;
}

function moveTo(x, y, zoom) {
  const width = whole.width / zoom, height = whole.height / zoom;
  x = clamp(x, whole.x, whole.x + whole.width - width);
  y = clamp(y, whole.y, whole.y + whole.height - height);
  svg.setAttribute("viewBox", `${x} ${y} ${width} ${height}`);
  svg.style.setProperty("--shrink", shrink());
  svg.style.setProperty("--thin", zoom ** -0.85);
  svg.classList.toggle("zoomed", zoom > 1.001);
  ring(null);
}

function isInSight([x, y]) {
  return x >= box.x && x <= box.x + box.width && y >= box.y && y <= box.y + box.height;
}

function steadyPoint() {
  const [x, y] = focus && isInSight(focus) ? focus : [box.x + box.width / 2, box.y + box.height / 2];
  return { x, y };
}

function setFocus(at) {
  focus = at ?? null;
  ring(null);
}

function zoomBy(factor, about = steadyPoint()) {
  const zoom = clamp(factor * whole.width / box.width, 1, data.hasBars ? 6 : 200);
  const ratio = whole.width / zoom / box.width;
  moveTo(about.x - (about.x - box.x) * ratio, about.y - (about.y - box.y) * ratio, zoom);
}

function showView(chosen) {
  for (const selector of [".view", ".caption"]) {
    document.querySelectorAll(selector).forEach((item, at) => item.classList.toggle("shown", at === chosen));
  }
  document.querySelectorAll("[data-view]").forEach((item, at) => item.setAttribute("aria-pressed", at === chosen));
}

function ring(pointed) {
  const at = pointed ?? focus;
  for (const [key, value] of [["cx", at ? at[0] : 0], ["cy", at ? at[1] : 0], ["r", at ? 11 * pixel() : 0]]) {
    pointer.setAttribute(key, value);
  }
}

function hideTooltip() {
  tooltip.hidden = true;
  ring(null);
}

// From a point to a dot, or to a bar that reaches `half` to either side of its centre.
function distanceTo(at, [x, y], [halfX, halfY] = [0, 0]) {
  return Math.hypot(Math.max(Math.abs(at.x - x) - halfX, 0), Math.max(Math.abs(at.y - y) - halfY, 0));
}

function distanceToBus(at, bus) {
  return distanceTo(at, [data.x[bus], data.y[bus]], data.halves[bus]);
}

function nearestBus(at) {
  let nearest = -1, least = reach();
  for (const bus of data.x.keys()) {
    const distance = distanceToBus(at, bus);
    if (distance < least) [nearest, least] = [bus, distance];
  }
  return nearest;
}

function busLines(bus) {
  const name = data.name[bus] && !data.label[bus].includes(data.name[bus]) ? `: ${data.name[bus]}` : "";
  const lines = [`Bus ${data.label[bus]}${name}`, `Voltage: ${data.voltage[bus]} pu`];
  for (const view of data.views) {
    const meters = view.meters.filter(([own]) => own === data.node[bus]).map(([, kind]) => ", " + kind);
    lines.push(`${view.name}: voltage error ${view.error[bus]} %${meters.join("")}`);
  }
  return lines;
}

function describeNearestBus(at) {
  const bus = nearestBus(at);
  return bus < 0 ? null : { lines: busLines(bus), at: [data.x[bus], data.y[bus]] };
}

function showTooltip(event) {
  const found = hooks.describe(diagramPoint(event));
  if (!found) return hideTooltip();
  tooltip.replaceChildren(...found.lines.map((line) => element("div", line)));
  tooltip.hidden = false;
  const frame = svg.getBoundingClientRect(), x = event.clientX - frame.left, y = event.clientY - frame.top;
  tooltip.style.left = `${clamp(x > frame.width / 2 ? x - tooltip.offsetWidth - 14 : x + 14, 0, Math.max(frame.width - tooltip.offsetWidth, 0))}px`;
  tooltip.style.top = `${y > frame.height / 2 ? y - tooltip.offsetHeight - 14 : y + 14}px`;
  ring(found.at);
}

// One pointer drags the diagram. With two, the change in their distance zooms it.
function drag(event) {
  const own = pressed.get(event.pointerId);
  hasMoved ||= pressed.size > 1 || Math.hypot(event.clientX - own.clientX, event.clientY - own.clientY) > CLICK_PIXELS;
  if (!hasMoved) return;
  hideTooltip();
  const other = [...pressed.values()].find((press) => press !== own);
  if (other) {
    const apart = (press) => Math.hypot(press.clientX - other.clientX, press.clientY - other.clientY) || 1;
    zoomBy(apart(event) / apart(own), diagramPoint(other));
  } else {
    const from = diagramPoint(own), to = diagramPoint(event);
    moveTo(box.x + from.x - to.x, box.y + from.y - to.y, whole.width / box.width);
  }
  pressed.set(event.pointerId, event);
}

svg.addEventListener("pointerdown", (event) => {
  if (!pressed.size) hasMoved = false;
  isFinger = event.pointerType === "touch";
  pressed.set(event.pointerId, event);
  showTooltip(event);
});
for (const name of ["pointerup", "pointercancel"]) {
  window.addEventListener(name, (event) => pressed.delete(event.pointerId));
}
svg.addEventListener("pointerleave", (event) => event.pointerType === "touch" || hideTooltip());
svg.addEventListener("pointercancel", hideTooltip);
svg.addEventListener("pointermove", (event) => (pressed.has(event.pointerId) ? drag(event) : showTooltip(event)));
svg.addEventListener("click", (event) => {
  if (hasMoved) return;
  hooks.click(diagramPoint(event), event.shiftKey);
  showTooltip(event);
});
svg.addEventListener("wheel", (event) => {
  if (!event.ctrlKey && !event.metaKey) return;
  event.preventDefault();
  zoomBy(Math.exp(-clamp(event.deltaY, -50, 50) / 150), diagramPoint(event));
}, { passive: false });
document.querySelectorAll("[data-zoom]").forEach((button) => {
  button.addEventListener("click", () => zoomBy(Number(button.dataset.zoom)));
});
document.querySelectorAll("[data-view]").forEach((button, at) => button.addEventListener("click", () => hooks.viewShown(at)));

// Paper has the whole network.
let beforePrinting = null;
window.addEventListener("beforeprint", () => {
  beforePrinting ??= [box.x, box.y, whole.width / box.width];
  moveTo(whole.x, whole.y, 1);
});
window.addEventListener("afterprint", () => {
  if (beforePrinting) moveTo(...beforePrinting);
  beforePrinting = null;
});

// In a notebook the frame grows with the page.
if (window.frameElement) {
  new ResizeObserver(() => (frameElement.style.height = `${document.body.offsetHeight + 8}px`)).observe(document.body);
}
