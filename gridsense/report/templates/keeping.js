// Keeps the planner's layouts: in the table, in the browser over a reload, as a download, and for Python.

const MOST_KEPT = 30;
const STORAGE_VERSION = 1;

function isSameLayout(first, second) {
  return first.length === second.length && first.every((site) => second.includes(site));
}

function keptLayout(name, sites) {
  return { name, score: summaryOf(scorer.score(sites)) };
}

function withOneMoreKept(sites) {
  let number = state.kept.length + 1;
  while (state.kept.some(({ name }) => name === `Kept ${number}`)) number += 1;
  return [...state.kept, keptLayout(`Kept ${number}`, sites)];
}

function changeKept(kept) {
  remember();
  state.kept = kept;
  refresh();
}

// Before another layout takes its place, the planner's own goes into the table, unless it is there.
function keepTheOwn() {
  const isListed = ({ score }) => isSameLayout(score.sites, state.own);
  if (state.own?.length && ![...given, ...state.kept].some(isListed)) state.kept = withOneMoreKept(state.own);
}

function rename(layout, name) {
  layout.name = name.trim() || layout.name;
  store();
}

// All the files on a disk may share one storage, so a file's own path is part of the key.
function storageKey() {
  const { protocol, pathname } = (window.frameElement ? parent : window).location;
  return `gridsense ${STORAGE_VERSION} ${model.identity} ${protocol === "file:" ? pathname : ""}`;
}

function store() {
  const kept = state.kept.map(({ name, score }) => ({ name, sites: score.sites }));
  // The widget that holds this page in a notebook listens for it.
  window.frameElement?.dispatchEvent(new CustomEvent("layouts", { detail: JSON.stringify({ shown: state.score.sites, kept }) }));
  try {
    const isUntouched = !kept.length && !state.own && state.device === firstDevice;
    if (isUntouched) localStorage.removeItem(storageKey());
    else localStorage.setItem(storageKey(), JSON.stringify({ kept, own: state.own, device: state.device, isOwnView: shownView() === OWN_VIEW }));
  } catch {
    byId("not-stored").hidden = false;
  }
}

function stored() {
  try {
    return JSON.parse(localStorage.getItem(storageKey()));
  } catch {
    return null;
  }
}

function restore() {
  const saved = stored();
  if (!saved) return;
  state.kept = saved.kept.map(({ name, sites }) => keptLayout(name, sites));
  state.own = saved.own;
  state.device = saved.device;
  if (!saved.own || !saved.isOwnView) return;
  state.score = scorer.score(saved.own);
  showView(OWN_VIEW);
}

// Another tab has changed what is kept. Without this, the next click here would write over it.
window.addEventListener("storage", (event) => {
  if (event.key !== storageKey()) return;
  state.kept = (stored()?.kept ?? []).map(({ name, sites }) => keptLayout(name, sites));
  showTable();
});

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
