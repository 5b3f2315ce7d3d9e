// Lets the planner add and remove meters, by pointer or by keys, and keep and download layouts.

const model = JSON.parse(document.getElementById("what-if-data").textContent);
const scorer = new Scorer(model);
const sketch = new Sketch(model);
const byId = (id) => document.getElementById(id);
const OWN_VIEW = data.layoutOfView.length;
const MOST_KEPT = 8;
const INVITATION = byId("chosen-text").textContent;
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
  const { sites, rms, objective, wrongCalls, worst, cost } = score;
  return { sites, rms, objective, wrongCalls, worst, cost, limits: [false, true].map((own) => scorer.limitCounts(score, own)) };
}

function commonestDevice(layout) {
  const counts = model.devices.map((_, device) => layout.filter((site) => model.sites.device[site] === device).length);
  return counts.indexOf(Math.max(...counts));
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

// The best match. A part of an identity such as an mRID comes last, since the page does not show it.
function busCalled(wanted) {
  const names = (bus) => [data.label[bus], data.name[bus], findText(bus)].map((own) => own.toLowerCase());
  const identity = (bus) => data.bus[bus].toLowerCase();
  const tests = [
    (bus) => identity(bus) === wanted || names(bus).includes(wanted),
    (bus) => names(bus).some((name) => ` ${name}`.endsWith(` ${wanted}`)),
    (bus) => names(bus).some((name) => name.includes(wanted)),
    (bus) => identity(bus).includes(wanted),
  ];
  const buses = [...data.bus.keys()];
  return tests.map((test) => buses.find(test)).find((bus) => bus !== undefined);
}

function find(text) {
  const wanted = text.trim().toLowerCase();
  if (!wanted) return;
  const bus = busCalled(wanted);
  state.place = null;
  showChosen();
  if (bus === undefined) return void (byId("chosen-text").textContent = `No bus is called “${text.trim()}”.`);
  const place = openPlaces().find((own) => model.sites.places[own].node === data.node[bus]);
  if (place === undefined) return refuse(bus);
  choose(place, true);
  if (model.sites.places[place].saved.bus !== data.bus[bus]) {
    byId("chosen-text").prepend(`A closed switch joins bus ${data.label[bus]} to this one. `);
  }
}

function refuse(bus) {
  state.place = null;
  showChosen();
  ring([data.x[bus], data.y[bus]]);
  byId("chosen-text").textContent = `Bus ${data.label[bus]}. ${notOnOffer()}`;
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
    sigma: model.sites.sigma[site],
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

// Controls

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
byId("toggle").addEventListener("click", () => toggle(siteToToggle(state.place)));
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
  else if (["Enter", " "].includes(event.key) && state.place !== null) toggle(siteToToggle(state.place));
  else if (["+", "=", "-"].includes(event.key) && !event.ctrlKey && !event.metaKey) zoomBy(event.key === "-" ? 0.625 : 1.6);
  else return;
  event.preventDefault();
});
document.addEventListener("keydown", (event) => {
  if ((event.ctrlKey || event.metaKey) && event.key === "z" && event.target.tagName !== "INPUT") undo();
});
document.querySelectorAll(".editing").forEach((item) => item.classList.add("ready"));
refresh();
