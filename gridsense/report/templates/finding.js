// Finds a bus or a branch by what the planner types. Where several match, it offers them all.

const MOST_MATCHES_LISTED = 8;

// Without case, accents and doubled spaces.
function plain(text) {
  return text.normalize("NFKD").replace(/\p{M}/gu, "").toLowerCase().replace(/\s+/g, " ").trim();
}

function findText(bus) {
  return data.name[bus] && !data.label[bus].includes(data.name[bus]) ? `${data.label[bus]} ${data.name[bus]}` : data.label[bus];
}

let busNames = null;

function namesOf(bus) {
  busNames ??= data.bus.map((_, own) => [data.label[own], data.name[own], findText(own)].map(plain));
  return busNames[bus];
}

// The buses that match best. A part of an identity such as an mRID comes last, since the page does not show it.
function busesCalled(wanted, isWhole = false) {
  const bare = wanted.replace(/^bus /, "");
  const identity = (bus) => plain(data.bus[bus]);
  const whole = [
    (bus) => identity(bus) === wanted,
    (bus) => namesOf(bus).includes(wanted) || identity(bus) === bare,
    (bus) => namesOf(bus).includes(bare),
  ];
  const partial = [
    (bus) => namesOf(bus).some((name) => ` ${name} `.includes(` ${bare} `)),
    (bus) => namesOf(bus).some((name) => name.includes(bare)),
    (bus) => identity(bus).includes(bare),
  ];
  for (const test of isWhole ? whole : partial) {
    const found = [...data.bus.keys()].filter(test);
    if (found.length) return found;
  }
  return [];
}

// The two buses of "7-16". A name may itself hold a dash, so each one is tried.
function endsCalled(wanted) {
  for (const { index, 0: dash } of wanted.matchAll(/ ?[-–] ?| towards | to /g)) {
    const ends = [wanted.slice(0, index), wanted.slice(index + dash.length)].map((own) => busesCalled(own.replace(/\/\w+$/, ""), true));
    if (ends.every((own) => own.length === 1)) return ends.flat();
  }
  return null;
}

function find(text) {
  const wanted = plain(text);
  if (!wanted) return;
  const exact = busesCalled(wanted, true);
  const ends = exact.length ? null : endsCalled(wanted);
  if (ends) return findBranch(...ends);
  const buses = exact.length ? exact : busesCalled(wanted);
  if (!buses.length) return unchoose(`No bus is called “${text.trim()}”.`);
  findBus(buses[0]);
  if (buses.length === 1) return;
  byId("chosen-text").append(` It is the first of ${buses.length.toLocaleString("en")} buses that match:`);
  offer(buses.map((bus) => [findText(bus), () => findBus(bus)]));
}

function offer(choices) {
  const buttons = choices.slice(0, MOST_MATCHES_LISTED).map(([text, action]) => button(text, `Go to ${text}`, action));
  const rest = choices.length - buttons.length;
  byId("matches").replaceChildren(...buttons, ...(rest ? [element("span", `and ${rest} more: type more of the name`)] : []));
}

function findBus(bus) {
  const places = placesAtBus(bus);
  bringIntoSight([data.x[bus], data.y[bus]], true);
  if (!places.length) return refuse(bus);
  if (places.length === 1) return chooseFor(bus, places[0]);
  unchoose(`Bus ${data.label[bus]}. At which branch?`, bus);
  offerPlaces(places);
}

function offerPlaces(places) {
  offer(places.map((place) => [model.sites.places[place].name, () => choose(place, true)]));
}

function findBranch(from, to) {
  const leadsTo = (place) => data.node[data.bus.indexOf(model.sites.places[place].saved.to_bus)] === data.node[to];
  const places = placesAtBus(from).filter(leadsTo);
  if (places.length === 1) return choose(places[0], true);
  bringIntoSight([data.x[from], data.y[from]], true);
  const branch = `${data.label[from]}-${data.label[to]}`;
  if (places.length) {
    unchoose(`Branch ${branch}. Which circuit?`, from);
    return offerPlaces(places);
  }
  if (model.devices[state.device].isOnABranch) return unchoose(`This page has no site for this device on a branch ${branch}.`, from);
  unchoose(`This device goes at a bus, not on a branch. At which end of ${branch}?`, from);
  offer([from, to].map((bus) => [findText(bus), () => findBus(bus)]));
}

// Leaving the box finds nothing: a click on the diagram would otherwise move it first.
function listenToTheSearch() {
  byId("find").addEventListener("input", (event) => {
    const isPicked = event.inputType === undefined || event.inputType === "insertReplacementText";
    if (isPicked) return find(event.target.value);
    const wanted = plain(event.target.value).replace(/^bus /, "");
    const buses = [...data.bus.keys()].filter((bus) => namesOf(bus).some((name) => name.includes(wanted)));
    byId("bus-names").replaceChildren(...buses.slice(0, 30).map((bus) => new Option(findText(bus))));
  });
  byId("find").addEventListener("keydown", (event) => event.key === "Enter" && find(event.target.value));
}
