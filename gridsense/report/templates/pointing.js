// Finds the site or the meter that is pointed at, and says what a click there would do.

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

// The site of the chosen device at a place, whether it is taken or free.
function siteToToggle(place) {
  return metersAt(place).find((site) => model.sites.device[site] === state.device) ?? state.free.get(place);
}

// The meter whose mark is at a point.
function markedSite(at) {
  const view = shownView();
  const radius = 1.2 * model.markRadius * shrink();
  const marks = view === OWN_VIEW ? sketch.marks(state.score.sites) : data.marks[view];
  const [nearest] = [...marks].sort((first, second) => distanceTo(at, first) - distanceTo(at, second));
  return nearest && distanceTo(at, nearest) < radius ? state.score.sites[nearest[2]] : undefined;
}

function openPlaces() {
  const places = [...state.free.keys(), ...state.score.sites.map((site) => model.sites.place[site])];
  return [...new Set(places)].filter((place) => model.sites.places[place].at);
}

// The places at a bus at which the chosen device can go, or is. To a voltage meter a switch's two ends are one bus.
function placesAtBus(bus) {
  const joined = (node) => (model.devices[state.device].readsOnlyTheVoltage ? model.joinedNodes[node] ?? node : node);
  const isHere = (place) => joined(model.sites.places[place].node) === joined(data.node[bus]);
  return openPlaces().filter((place) => isHere(place) && siteToToggle(place) !== undefined);
}

function joinedText(bus, place) {
  const { saved } = model.sites.places[place];
  return saved.bus === data.bus[bus] || saved.to_bus !== null ? "" : `A closed switch joins bus ${data.label[bus]} to this one. `;
}

// The nearest place at which the chosen device can go, or is. A bus with none takes the click itself, so that no meter
// goes to its neighbour.
function nearestPlace(at) {
  const bus = nearestBus(at);
  const own = state.score.sites.filter((site) => model.sites.device[site] === state.device);
  let nearest = null, least = reach();
  for (const place of [...state.free.keys(), ...own.map((site) => model.sites.place[site])]) {
    const { at: centre, half } = model.sites.places[place];
    const distance = centre ? distanceTo(at, centre, half) : Infinity;
    if (distance < least) [nearest, least] = [place, distance];
  }
  if (bus < 0 || model.sites.places[nearest]?.node === data.node[bus]) return nearest;
  const { isOnABranch } = model.devices[state.device];
  const [joined = null] = isOnABranch ? [] : placesAtBus(bus);
  const slack = isOnABranch ? reach() : 4 * pixel();
  return joined !== null || distanceToBus(at, bus) + slack < least ? joined : nearest;
}

function shownView() {
  return [...document.querySelectorAll(".view")].findIndex((view) => view.classList.contains("shown"));
}

function whyNoSite(bus) {
  const { name, isOnABranch } = model.devices[state.device];
  if (isOnABranch && placesAtBus(bus).length) return `The device “${name}” goes at a branch end. Choose a branch beside this bus.`;
  const isGiven = (site) => given.some(({ score }) => score.sites.includes(site));
  let reason = "It would read nothing new.";
  if (model.isAShortlist) reason = "It offers only a shortlist.";
  else if (model.sites.device.every((device, site) => device !== state.device || isGiven(site))) reason = "It has that device only where a layout was given it.";
  else if (model.limitsTheSites) reason = "The study's sites or its price list leave it out, or it would read nothing new.";
  return `This page has no site here for the device “${name}”. ${reason}`;
}

function outlook(place) {
  const site = siteToToggle(place);
  if (site === undefined) return `It has a meter: ${metersAt(place).map(siteName).join(", ") || "none of this device"}.`;
  if (isTaken(site)) return `It has a meter: ${model.devices[model.sites.device[site]].name}.`;
  const rms = rmsWith(site);
  const cost = model.isPriced ? `, for ${model.sites.cost[site].toLocaleString("en")}` : "";
  const fall = shareText(1 - rms / state.score.rms);
  return `A meter here would cut the RMS error by ${fall} of itself, to ${errorText(rms, 4)}${cost}.`;
}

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
  const marked = markedSite(at);
  const place = marked === undefined ? nearestPlace(at) : model.sites.place[marked];
  const own = model.sites.places[place];
  const effect = marked === undefined ? own && outlook(place) : `${isFinger || isBesideTheOwn() ? "It has" : "A click removes"} this meter: ${siteName(marked)}.`;
  if (own && own.saved.to_bus !== null) {
    return { lines: [placeTitle(place), ...errorLines(own.branch, true), effect], at: own.at };
  }
  const pointed = nearestBus(at);
  const isJoined = own && pointed >= 0 && marked === undefined && placesAtBus(pointed).includes(place);
  const bus = own && !isJoined ? data.node.indexOf(own.node) : pointed;
  if (bus < 0) return null;
  const shared = isJoined && own.saved.bus !== data.bus[bus] ? [`A closed switch joins it to bus ${own.name}.`] : [];
  const lines = [...busLines(bus), ...errorLines(data.node[bus], false), ...shared, effect ?? whyNoSite(bus)];
  return { lines, at: [data.x[bus], data.y[bus]] };
};
// With Shift, a click goes through a mark to the site under it. A finger only chooses, so that a bus can be read. So
// does a click that would replace the planner's own layout.
hooks.click = (at, hasShift) => {
  const marked = hasShift ? undefined : markedSite(at);
  const place = marked === undefined ? nearestPlace(at) : model.sites.place[marked];
  const bus = nearestBus(at);
  if (place === null) return bus < 0 || refuse(bus);
  state.place = place;
  if (isFinger || isBesideTheOwn()) {
    if (marked !== undefined) state.device = model.sites.device[marked];
    refresh();
  } else {
    toggle(marked ?? siteToToggle(place));
  }
  if (bus >= 0 && marked === undefined && placesAtBus(bus).includes(place)) byId("chosen-text").prepend(joinedText(bus, place));
};
