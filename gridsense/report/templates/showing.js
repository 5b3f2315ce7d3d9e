// Shows the figures and the lists of the layout that is being edited.

const BEST_SITES_LISTED = 5;
const MOST_METERS_LISTED = 60;
const SLICE_MILLISECONDS = 15;

function errorText(value, digits) {
  return `${figure(value, digits)}${model.unit === "degree" ? "°" : " " + model.unit}`;
}

function counted(count, noun) {
  return `${count.toLocaleString("en")} ${noun}${count === 1 ? "" : "s"}`;
}

function callsText(calls) {
  return calls < 5e-4 ? "0" : figure(calls, 3);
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
  if (model.showsObjective) showFigure("own-objective", model.objectiveName, errorText(summary.objective, 4), "", summary.objective);
  if (model.hasWrongCalls) showFigure("own-calls", "Wrong calls", callsText(summary.wrongCalls), "expected at one time", summary.wrongCalls);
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
    const { sites, rms, objective, wrongCalls, worst, cost, limits } = layout.score;
    const hasLimits = limits.flat().some(Boolean);
    const cells = [layout.name, sites.length, model.isPriced ? cost.toLocaleString("en") : "", figure(rms, 4),
      model.objective === "rms" ? "" : figure(objective, 4), model.hasWrongCalls ? callsText(wrongCalls) : "",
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
  const site = place === null ? undefined : siteToToggle(place);
  ring(place === null ? null : model.sites.places[place].at);
  byId("chosen-text").textContent = place === null ? INVITATION : `${placeTitle(place)}. ${outlook(place)}`;
  byId("toggle").hidden = site === undefined;
  byId("toggle").textContent = isTaken(site) ? "Remove this meter" : "Add a meter here";
}
