// Lets the planner add and remove meters, by pointer or by keys.

const model = JSON.parse(document.getElementById("what-if-data").textContent);
const scorer = new Scorer(model);
const sketch = new Sketch(model);
const byId = (id) => document.getElementById(id);
const OWN_VIEW = data.layoutOfView.length;
const INVITATION = byId("chosen-text").textContent;
const ARROWS = { ArrowLeft: [-1, 0], ArrowRight: [1, 0], ArrowUp: [0, -1], ArrowDown: [0, 1] };

const given = model.layouts.map(({ name, sites }) => keptLayout(name, sites));
const ours = given[data.layoutOfView[data.firstView]] ?? null;
const firstDevice = commonestDevice(ours ? ours.score.sites : []);
const state = {
  score: scorer.score(ours ? ours.score.sites : []),
  device: firstDevice,
  free: new Map(), // by place: the site of the device there, unless it is taken
  gains: new Map(), // by free site, as far as worked out: the RMS error with it
  nextSlice: null,
  place: null, // the one that the keys, a finger or the search have chosen
  own: null, // the sites of the planner's latest layout
  undone: [],
  kept: [],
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

function show(sites, view) {
  state.score = scorer.score(sites);
  showView(view);
  refresh();
}

function remember() {
  state.undone.push({ sites: state.score.sites, own: state.own, kept: state.kept, view: shownView() });
}

// Whether an edit of what is on view would take the place of a layout that the planner has made.
function isBesideTheOwn() {
  return shownView() !== OWN_VIEW && Boolean(state.own?.length) && !isSameLayout(state.own, state.score.sites);
}

function startFrom(sites, view = OWN_VIEW) {
  remember();
  keepTheOwn();
  state.own = view === OWN_VIEW ? sites : null;
  show(sites, view);
}

function toggle(site) {
  if (site === undefined) return;
  const { sites } = state.score;
  const changed = isTaken(site) ? sites.filter((own) => own !== site) : [...sites, site];
  if (isBesideTheOwn()) return startFrom(changed);
  remember();
  state.own = changed;
  show(changed, OWN_VIEW);
}

function undo() {
  if (!state.undone.length) return;
  const { sites, own, kept, view } = state.undone.pop();
  Object.assign(state, { own, kept });
  show(sites, view);
}

function bringIntoSight([x, y], mayZoom) {
  const zoom = Math.max(whole.width / box.width, mayZoom && !data.hasBars ? 4 : 1);
  if (mayZoom || !isInSight([x, y])) moveTo(x - whole.width / zoom / 2, y - whole.height / zoom / 2, zoom);
}

function choose(place, mayZoom = false) {
  state.place = place;
  const { at } = model.sites.places[place];
  if (at) bringIntoSight(at, mayZoom);
  showChosen();
}

function chooseFor(bus, place) {
  choose(place);
  byId("chosen-text").prepend(joinedText(bus, place));
}

function unchoose(text, bus = null) {
  state.place = null;
  showChosen();
  if (bus !== null) setFocus([data.x[bus], data.y[bus]]);
  byId("chosen-text").textContent = text;
}

function refuse(bus) {
  unchoose(`Bus ${data.label[bus]}. ${whyNoSite(bus)}`, bus);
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

// Controls

// A view of the result shows its layout. The planner's own waits until its view is shown again.
hooks.viewShown = (view) => {
  show(view === OWN_VIEW ? state.own ?? state.score.sites : given[data.layoutOfView[view]]?.score.sites ?? [], view);
};

restore();
listenToTheSearch();
byId("device").replaceChildren(...model.devices.map((_, device) => new Option(deviceText(device), device)));
byId("device").addEventListener("change", (event) => {
  state.device = Number(event.target.value);
  refresh();
  if (state.place !== null && siteToToggle(state.place) === undefined) unchoose(INVITATION);
});
// After Back, a browser may put into the form what it had before.
window.addEventListener("pageshow", showControls);
onSingleClick(byId("toggle"), () => toggle(siteToToggle(state.place)));
byId("undo").addEventListener("click", undo);
onSingleClick(byId("back"), () => startFrom(ours ? ours.score.sites : [], data.firstView));
onSingleClick(byId("keep"), () => changeKept(withOneMoreKept(state.score.sites)));
onSingleClick(byId("download"), () => download("your layout", state.score.sites));
byId("show-gains").addEventListener("change", showControls);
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
