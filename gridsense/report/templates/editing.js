// Lets the planner add and remove meters, by pointer or by keys, and keep and download layouts.

const model = JSON.parse(document.getElementById("what-if-data").textContent);
const scorer = new Scorer(model);
const sketch = new Sketch(model);
const byId = (id) => document.getElementById(id);
const OWN_VIEW = data.layoutOfView.length;
const BEST_SITES_LISTED = 5;
const MOST_METERS_LISTED = 60;
const MOST_KEPT = 8;
const SLICE_MILLISECONDS = 15;
const ARROWS = { ArrowLeft: [-1, 0], ArrowRight: [1, 0], ArrowUp: [0, -1], ArrowDown: [0, 1] };

const given = model.layouts.map(({ name, sites }) => ({ name, score: summaryOf(scorer.score(sites)) }));
const ours = given[data.layoutOfView[data.firstView]] ?? null;
const state = {
  score: scorer.score(ours ? ours.score.sites : []),
  device: commonestDevice(ours ? ours.score.sites : []),
  free: new Map(), // by place: the site of the device there, unless it is taken
  gains: new Map(), // by free site, as far as worked out: the RMS error with it
  nextSlice: null,
  place: null, // the one that the keys or the search have chosen
  own: null, // the sites of the planner's latest layout
  undone: [],
  kept: [],
  keptSoFar: 0,
};

// A score without its large arrays, to be kept.
function summaryOf(score) {
  const { sites, rms, objective, worst, cost } = score;
  return { sites, rms, objective, worst, cost, limits: [false, true].map((own) => scorer.limitCounts(score, own)) };
}

function commonestDevice(layout) {
  const counts = model.devices.map((_, device) => layout.filter((site) => model.sites.device[site] === device).length);
  return counts.indexOf(Math.max(...counts));
}

function errorText(value, digits) {
  return `${figure(value, digits)}${model.unit === "degree" ? "°" : " " + model.unit}`;
}

function counted(count, noun) {
  return `${count.toLocaleString("en")} ${noun}${count === 1 ? "" : "s"}`;
}

function shareText(share) {
  return `${share < 5e-6 ? "0" : figure(100 * share, 2)} %`;
}

function siteName(site) {
  const name = model.sites.places[model.sites.place[site]].name;
  return model.devices.length > 1 ? `${model.devices[model.sites.device[site]].name} at ${name}` : name;
}

function placeTitle(place) {
  const { name, saved } = model.sites.places[place];
  return saved.to_bus === null ? `Bus ${name}` : `Branch end at ${name}`;
}

function worstPlace({ spot, scenario }) {
  return `${model.spots.name[spot]}${scenario ? ` (${scenario})` : ""}`;
}

function button(text, label, action) {
  const item = Object.assign(element("button", text), { type: "button" });
  item.setAttribute("aria-label", label);
  item.addEventListener("click", action);
  return item;
}

// What a click at each place would do

function metersAt(place) {
  return state.score.sites.filter((site) => model.sites.place[site] === place);
}

// Two sites that differ only in their price are the same meter.
function meterKey(site) {
  return model.sites.place[site] * model.devices.length + model.sites.device[site];
}

function isTaken(site) {
  return state.score.sites.includes(site);
}

function rmsWith(site) {
  if (!state.gains.has(site)) state.gains.set(site, scorer.rmsWith(state.score, site));
  return state.gains.get(site);
}

// The site to add or remove. A meter that stands there is removed, unless another is wanted beside it.
function siteToToggle(place, isBeside) {
  const standing = metersAt(place);
  const own = standing.find((site) => model.sites.device[site] === state.device);
  return own ?? (isBeside ? undefined : standing[0]) ?? state.free.get(place);
}

function openPlaces() {
  const places = [...state.free.keys(), ...state.score.sites.map((site) => model.sites.place[site])];
  return [...new Set(places)].filter((place) => model.sites.places[place].at);
}

// The open place nearest to a point. A bus with no site takes the click itself, so that none goes to its neighbour.
function nearestPlace(at) {
  const bus = nearestBus(at);
  let nearest = null, least = reach();
  for (const place of openPlaces()) {
    const [x, y] = model.sites.places[place].at;
    const distance = Math.hypot(x - at.x, y - at.y);
    if (distance < least) [nearest, least] = [place, distance];
  }
  const mark = data.marks[shownView()]?.find(([x, y]) => Math.hypot(x - at.x, y - at.y) < Math.min(least, model.markRadius));
  if (mark) return model.sites.place[state.score.sites[mark[2]]];
  if (nearest === null || bus < 0 || model.sites.places[nearest].node === data.node[bus]) return nearest;
  const isAtABus = model.sites.places[nearest].saved.to_bus === null;
  const slack = isAtABus ? 4 * pixel() : reach();
  return Math.hypot(data.x[bus] - at.x, data.y[bus] - at.y) + slack < least ? null : nearest;
}

function shownView() {
  return [...document.querySelectorAll(".view")].findIndex((view) => view.classList.contains("shown"));
}

function outlook(place) {
  const site = siteToToggle(place, false);
  if (site === undefined) return `The ${model.devices[state.device].name} is not on offer here.`;
  if (isTaken(site)) return `It has a meter: ${model.devices[model.sites.device[site]].name}.`;
  const rms = rmsWith(site);
  const cost = model.isPriced ? `, for ${model.sites.cost[site].toLocaleString("en")}` : "";
  const fall = shareText(1 - rms / state.score.rms);
  return `A meter here would cut the RMS error by ${fall} of itself, to ${errorText(rms, 4)}${cost}.`;
}

// Changes

function setLayout(sites) {
  state.score = scorer.score(sites);
  refresh();
}

function edit(sites, isOwnView = true) {
  state.undone.push({ sites: state.score.sites, own: state.own, view: shownView() });
  setLayout(sites);
  if (!isOwnView) return;
  state.own = sites;
  showView(OWN_VIEW);
}

function toggle(site) {
  if (site === undefined) return;
  const { sites } = state.score;
  edit(isTaken(site) ? sites.filter((own) => own !== site) : [...sites, site]);
}

function undo() {
  if (!state.undone.length) return;
  const { sites, own, view } = state.undone.pop();
  state.own = own;
  setLayout(sites);
  showView(view);
}

function choose(place, mayZoom = false) {
  state.place = place;
  const at = model.sites.places[place].at;
  if (at) {
    const zoom = Math.max(whole.width / box.width, mayZoom && !data.hasBars ? 4 : 1);
    const isInSight = at[0] > box.x && at[0] < box.x + box.width && at[1] > box.y && at[1] < box.y + box.height;
    if (mayZoom || !isInSight) moveTo(at[0] - whole.width / zoom / 2, at[1] - whole.height / zoom / 2, zoom);
  }
  showChosen();
}

function moveChoice([across, down]) {
  const from = model.sites.places[state.place]?.at;
  let best = null, least = Infinity;
  for (const place of openPlaces()) {
    const [x, y] = model.sites.places[place].at;
    const ahead = from ? (x - from[0]) * across + (y - from[1]) * down : x + 1;
    const aside = from ? Math.abs((x - from[0]) * down - (y - from[1]) * across) : 0;
    if (ahead > 0 && ahead + 2 * aside < least) [best, least] = [place, ahead + 2 * aside];
  }
  if (best !== null) choose(best);
}

function find(text) {
  const wanted = text.trim().toLowerCase();
  if (!wanted) return;
  const names = (bus) => [data.bus[bus], data.label[bus], data.name[bus], findText(bus)].map((own) => own.toLowerCase());
  const buses = [...data.bus.keys()];
  const bus = buses.find((own) => names(own).includes(wanted)) ??
    buses.find((own) => names(own).some((name) => name.includes(wanted)));
  state.place = null;
  showChosen();
  if (bus === undefined) return void (byId("chosen-text").textContent = `No bus is called “${text.trim()}”.`);
  const place = openPlaces().find((own) => model.sites.places[own].node === data.node[bus]);
  if (place !== undefined) return choose(place, true);
  ring([data.x[bus], data.y[bus]]);
  byId("chosen-text").textContent = `Bus ${data.label[bus]} is not among the sites for the ${model.devices[state.device].name}.`;
}

function findText(bus) {
  return data.name[bus] && !data.label[bus].includes(data.name[bus]) ? `${data.label[bus]} ${data.name[bus]}` : data.label[bus];
}

function keep() {
  state.keptSoFar += 1;
  state.kept.push({ name: `Kept ${state.keptSoFar}`, score: summaryOf(state.score) });
  refresh();
}

function layoutFile(sites) {
  const meters = sites.map((site) => ({
    ...model.sites.places[model.sites.place[site]].saved,
    ...model.devices[model.sites.device[site]].saved,
    cost: model.isPriced ? model.sites.cost[site] : null,
  }));
  return JSON.stringify({ ...model.file, meters }, null, 2) + "\n";
}

function download(name, sites) {
  const file = new Blob([layoutFile(sites)], { type: "application/json" });
  const link = Object.assign(element("a"), { href: URL.createObjectURL(file) });
  link.download = `${name.toLowerCase().replace(/\.\w+$/, "").replace(/[^\p{L}\p{N}]+/gu, "_")}.json`;
  link.click();
  setTimeout(() => URL.revokeObjectURL(link.href), 60000);
}

// What is shown

function refresh() {
  const { score } = state;
  const taken = new Set(score.sites.map(meterKey));
  state.free = new Map();
  state.gains = new Map();
  model.sites.device.forEach((device, site) => {
    const place = model.sites.place[site];
    if (device === state.device && !taken.has(meterKey(site)) && !state.free.has(place)) state.free.set(place, site);
  });
  sketch.draw(score);
  showFigures(summaryOf(score));
  showMeters();
  workOutGains(state.free.values());
  showTable();
  showChosen();
  byId("undo").disabled = !state.undone.length;
  byId("keep").disabled = state.kept.length >= MOST_KEPT;
  byId("download").disabled = !score.sites.length;
}

// On a large grid the gains take longer than all the rest. They then come in slices, after the page has been painted.
function workOutGains(sites) {
  clearTimeout(state.nextSlice);
  const end = performance.now() + SLICE_MILLISECONDS;
  for (const site of sites) {
    rmsWith(site);
    if (performance.now() < end) continue;
    setBusy(true);
    state.nextSlice = setTimeout(() => workOutGains(sites));
    return;
  }
  sketch.drawGains([...state.gains].map(([site, rms]) => ({ site, gain: Math.max(state.score.rms - rms, 0) })));
  showBestSites();
  setBusy(false);
}

// Gains that are out of date are hidden.
function setBusy(isBusy) {
  for (const id of ["gain-layer", "best-sites"]) byId(id).setAttribute("aria-busy", isBusy);
}

function showFigure(id, label, text, remark, value) {
  const item = byId(id);
  item.replaceChildren(element("span", label), element("strong", text), element("span", remark));
  item.title = `${text} ${remark}`;
  item.dataset.value = value;
}

function distanceFrom(other, summary) {
  const theirs = new Set(other.score.sites.map(meterKey));
  const added = summary.sites.filter((site) => !theirs.has(meterKey(site))).length;
  const removed = theirs.size - (summary.sites.length - added);
  const change = summary.objective / other.score.objective - 1;
  if (!added && !removed) return ["the same", "", 0];
  return [`${shareText(Math.abs(change))} ${change > 0 ? "worse" : "better"}`, `${added} added, ${removed} removed`, change];
}

function showFigures(summary) {
  const { rms, worst, cost, sites, limits } = summary;
  showFigure("own-rms", model.rmsName, errorText(rms, 4), `with ${counted(sites.length, "meter")}`, rms);
  showFigure("own-worst", `Worst ${model.itemNoun}`, errorText(worst.error, 4), `at ${worstPlace(worst)}`, worst.error);
  if (model.objective !== "rms") showFigure("own-objective", model.objectiveName, errorText(summary.objective, 4), "", summary.objective);
  if (model.isPriced) showFigure("own-cost", "Cost", cost.toLocaleString("en"), "", cost);
  limits.forEach(([inside, uncertain, outside], ofBranches) => {
    if (!(inside + uncertain + outside)) return;
    const [id, label] = ofBranches ? ["own-ratings", "Branches' ratings"] : ["own-limits", "Buses' voltage limits"];
    showFigure(id, label, `${uncertain} too close`, `${inside} inside, ${outside} outside`, [inside, uncertain, outside]);
  });
  if (ours) showFigure("own-distance", `Beside ${data.oursName}`, ...distanceFrom(ours, summary));
}

// Keys must not lose their place when a list is drawn anew.
function refill(parent, items) {
  const buttons = () => [...parent.querySelectorAll("button")];
  const focused = buttons().indexOf(document.activeElement);
  parent.replaceChildren(...items);
  if (focused >= 0) (buttons()[Math.min(focused, buttons().length - 1)] ?? svg).focus({ preventScroll: true });
}

function showBestSites() {
  const best = [...state.gains].sort((first, second) => first[1] - second[1]).slice(0, BEST_SITES_LISTED);
  refill(byId("best-sites"), best.map(([site, rms]) => {
    const fall = shareText(1 - rms / state.score.rms);
    return button(`+ ${siteName(site)}: ${fall}`, `Add ${siteName(site)}, which gains ${fall}`, () => isTaken(site) || toggle(site));
  }));
}

function showMeters() {
  const { sites } = state.score;
  const meters = sites.slice(-MOST_METERS_LISTED).map((site) => button(`× ${siteName(site)}`, `Remove ${siteName(site)}`, () => toggle(site)));
  const rest = sites.length - meters.length;
  refill(byId("own-meters"), [...meters, element("span", rest ? `and ${rest} more` : sites.length ? "" : "none")]);
}

function showTable() {
  const rows = [...given, ...state.kept].map((layout) => {
    const { sites, rms, objective, worst, cost, limits } = layout.score;
    const hasLimits = limits.flat().some(Boolean);
    const cells = [layout.name, sites.length, model.isPriced ? cost.toLocaleString("en") : "", figure(rms, 4),
      model.objective === "rms" ? "" : figure(objective, 4),
      `${figure(worst.error, 4)} at ${worstPlace(worst)}`, hasLimits ? limits[0][UNCERTAIN] + limits[1][UNCERTAIN] : ""];
    const actions = element("td");
    actions.append(button("Show", `Show ${layout.name}`, () => edit(sites)));
    if (sites.length) actions.append(button("Download", `Download ${layout.name}`, () => download(layout.name, sites)));
    if (state.kept.includes(layout)) {
      actions.append(button("Drop", `Drop ${layout.name}`, () => {
        state.kept.splice(state.kept.indexOf(layout), 1);
        refresh();
      }));
    }
    const row = element("tr");
    row.append(...cells.map((cell) => element("td", cell)), actions);
    return row;
  });
  refill(byId("layout-rows"), rows);
  byId("layouts").hidden = rows.length < 2 && !state.kept.length;
}

function showChosen() {
  const { place } = state;
  const site = place === null ? undefined : siteToToggle(place, true);
  ring(place === null ? null : model.sites.places[place].at);
  byId("chosen-text").textContent = place === null ? "" : `${placeTitle(place)}. ${outlook(place)}`;
  byId("toggle").hidden = site === undefined;
  byId("toggle").textContent = isTaken(site) ? "Remove this meter" : "Add a meter here";
}

// Controls

// The error that the colours show at a node or on a branch, unless the lines on its voltage have said so.
function errorLines(drawnAt, isBranch) {
  const { spots } = model;
  const spot = spots.drawnAt.findIndex((own, at) => own === drawnAt && Boolean(spots.isBranch[at]) === isBranch);
  const error = state.score.errors[spot];
  const isOwn = shownView() === OWN_VIEW;
  if (!(error >= 0) || (model.target === "voltage" && !isOwn)) return [];
  return [`${isOwn ? "Your layout" : "In this view"}: ${model.target} error ${errorText(error, 4)}`];
}

hooks.describe = (at) => {
  const place = nearestPlace(at);
  const site = model.sites.places[place];
  if (site && site.saved.to_bus !== null) {
    return { lines: [placeTitle(place), ...errorLines(site.branch, true), outlook(place)], at: site.at };
  }
  const bus = site ? data.node.indexOf(site.node) : nearestBus(at);
  if (bus < 0) return null;
  const lines = [...busLines(bus), ...errorLines(data.node[bus], false)];
  return { lines: site ? [...lines, outlook(place)] : lines, at: [data.x[bus], data.y[bus]] };
};
hooks.click = (at, isBeside) => {
  const place = nearestPlace(at);
  if (place === null) return;
  state.place = place;
  toggle(siteToToggle(place, isBeside));
};
// A view of the result becomes the layout to start from. The planner's own waits until its view is shown again.
hooks.viewShown = (view) => {
  if (view === OWN_VIEW) return setLayout(state.own ?? state.score.sites);
  setLayout(given[data.layoutOfView[view]]?.score.sites ?? []);
};

byId("device").replaceChildren(...model.devices.map((device, number) => new Option(device.text, number)));
byId("device").value = state.device;
byId("device").addEventListener("change", (event) => {
  state.device = Number(event.target.value);
  refresh();
});
byId("find").addEventListener("input", (event) => {
  const wanted = event.target.value.trim().toLowerCase();
  const texts = [...data.bus.keys()].map(findText).filter((text) => text.toLowerCase().includes(wanted));
  byId("bus-names").replaceChildren(...texts.slice(0, 30).map((text) => new Option(text)));
});
byId("find").addEventListener("change", (event) => find(event.target.value));
byId("find").addEventListener("keydown", (event) => event.key === "Enter" && find(event.target.value));
byId("toggle").addEventListener("click", () => toggle(siteToToggle(state.place, true)));
byId("undo").addEventListener("click", undo);
byId("back").addEventListener("click", () => {
  edit(ours ? ours.score.sites : [], false);
  showView(data.firstView);
});
byId("keep").addEventListener("click", keep);
byId("download").addEventListener("click", () => download("your layout", state.score.sites));
byId("show-gains").addEventListener("change", (event) => svg.classList.toggle("without-gains", !event.target.checked));
svg.addEventListener("keydown", (event) => {
  if (ARROWS[event.key]) moveChoice(ARROWS[event.key]);
  else if (["Enter", " "].includes(event.key) && state.place !== null) toggle(siteToToggle(state.place, event.shiftKey));
  else if (["+", "=", "-"].includes(event.key) && !event.ctrlKey && !event.metaKey) zoomBy(event.key === "-" ? 0.625 : 1.6);
  else return;
  event.preventDefault();
});
document.addEventListener("keydown", (event) => {
  if ((event.ctrlKey || event.metaKey) && event.key === "z" && event.target.tagName !== "INPUT") undo();
});
document.querySelectorAll(".editing").forEach((item) => item.classList.add("ready"));
refresh();
