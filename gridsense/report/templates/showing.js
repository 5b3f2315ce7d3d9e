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

// The second click of a double one would land on whatever has taken the button's place.
function onSingleClick(item, action) {
  item.addEventListener("click", (event) => event.detail > 1 || action());
}

function money(cost) {
  return cost.toLocaleString("en");
}

function deviceText(device) {
  const { text } = model.devices[device];
  if (!model.isPriced) return text;
  const costs = [...new Set(model.sites.cost.filter((_, site) => model.sites.device[site] === device))];
  const least = Math.min(...costs), most = Math.max(...costs);
  return `${text}, cost ${money(least)}${most > least ? ` to ${money(most)}` : ""}`;
}

function button(text, label, action) {
  const item = Object.assign(element("button", text), { type: "button" });
  item.setAttribute("aria-label", label);
  onSingleClick(item, action);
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
  showControls();
  store();
}

function showControls() {
  byId("device").value = state.device;
  byId("undo").disabled = !state.undone.length;
  byId("keep").disabled = state.kept.length >= MOST_KEPT;
  byId("keep").title = byId("keep").disabled ? `${MOST_KEPT} layouts are kept. Drop one first.` : "";
  byId("download").disabled = !state.score.sites.length;
  svg.classList.toggle("without-gains", !byId("show-gains").checked);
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
  const budget = model.budget === null ? "" : `${cost > model.budget * (1 + 1e-9) ? "over the" : "of a"} budget of ${money(model.budget)}`;
  if (model.isPriced || budget) showFigure("own-cost", "Cost", money(cost), budget, cost);
  limits.forEach(([inside, uncertain, outside], ofBranches) => {
    if (!(inside + uncertain + outside)) return;
    const [id, label] = ofBranches ? ["own-ratings", "Branches' ratings"] : ["own-limits", "Buses' voltage limits"];
    const counts = [`${outside} outside`, `${uncertain} too close`];
    const [leading, other] = outside ? counts : counts.reverse();
    showFigure(id, label, leading, `${other}, ${inside} inside`, [inside, uncertain, outside]);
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

// The columns of the table of layouts: the heading of each, and its text for a score.
function layoutColumns() {
  const counting = (kind) => ({ limits }) => limits[0][kind] + limits[1][kind];
  return [
    ["Meters", ({ sites }) => `${sites.length}${sites.length ? ": " : ""}${sites.map(siteName).join(", ")}`],
    model.hasLimits && ["Outside a limit", counting(OUTSIDE)],
    model.hasLimits && ["Too close to tell", counting(UNCERTAIN)],
    model.isPriced && ["Cost", ({ cost }) => money(cost)],
    [`${model.rmsName}, ${model.unit}`, ({ rms }) => figure(rms, 4)],
    model.objective !== "rms" && [model.objectiveName, ({ objective }) => figure(objective, 4)],
    model.hasWrongCalls && ["Wrong calls", ({ wrongCalls }) => callsText(wrongCalls)],
    [`Worst ${model.itemNoun}`, ({ worst }) => `${figure(worst.error, 4)} at ${worstPlace(worst)}`],
  ].filter(Boolean);
}

function nameCell(layout, isOnView) {
  const cell = element("td", state.kept.includes(layout) ? "" : layout.name);
  if (state.kept.includes(layout)) {
    const input = Object.assign(element("input"), { value: layout.name, size: 12, maxLength: 80 });
    input.setAttribute("aria-label", "The name of this layout");
    input.addEventListener("input", () => rename(layout, input.value));
    cell.append(input);
  }
  if (isOnView) cell.append(" ", element("em", "on view"));
  return cell;
}

function showTable() {
  const columns = layoutColumns();
  const rows = [...given, ...state.kept].map((layout) => {
    const { sites } = layout.score;
    const isOnView = isSameLayout(sites, state.score.sites);
    const cells = columns.map(([heading, text]) => {
      const cell = element("td", text(layout.score));
      cell.dataset.label = heading;
      return cell;
    });
    const actions = element("td");
    actions.append(button("Show", `Show ${layout.name}`, () => startFrom(sites)));
    if (sites.length) actions.append(button("Download", `Download ${layout.name}`, () => download(layout.name, sites)));
    if (state.kept.includes(layout)) {
      actions.append(button("Drop", `Drop ${layout.name}`, () => changeKept(state.kept.filter((own) => own !== layout))));
    }
    const row = element("tr");
    row.setAttribute("aria-current", isOnView);
    row.append(nameCell(layout, isOnView), ...cells, actions);
    return row;
  });
  byId("layout-headings").replaceChildren(...["Layout", ...columns.map(([heading]) => heading), ""].map((text) => element("th", text)));
  refill(byId("layout-rows"), rows);
  byId("layouts").hidden = rows.length < 2 && !state.kept.length;
}

function showChosen() {
  const { place } = state;
  const site = place === null ? undefined : siteToToggle(place);
  const isBeside = isBesideTheOwn();
  const aside = isBeside ? "This is not your layout. If you start again from it, yours is kept in the table." : "";
  setFocus(model.sites.places[place]?.at);
  byId("chosen-text").textContent = place === null ? aside || INVITATION : `${placeTitle(place)}. ${outlook(place)} ${aside}`.trim();
  byId("matches").replaceChildren();
  byId("toggle").hidden = site === undefined;
  if (isBeside) byId("toggle").textContent = `Start again ${isTaken(site) ? "without" : "with"} it`;
  else byId("toggle").textContent = isTaken(site) ? "Remove this meter" : "Add a meter here";
}
