// Draws the layout that is being edited: its colours, its limits, its meters, and what each free site would gain.

const STATE_COLOURS = { [UNCERTAIN]: "#fce3a0", [OUTSIDE]: "#ea6a82" };
const LARGEST_GAIN_RADIUS = 7;
const MARK_STEP = 2; // between the marks at one place, in their radii

function shape(parent, className, path, colour) {
  const item = document.createElementNS(svg.namespaceURI, "path");
  item.setAttribute("class", className);
  item.setAttribute("d", path);
  if (colour) item.setAttribute("stroke", colour);
  parent.append(item);
  return item;
}

function figure(value, digits = 3) {
  return value.toLocaleString("en", { minimumSignificantDigits: digits, maximumSignificantDigits: digits });
}

// The scale is that of the result's own layouts, so that a change shows. It gives way where most errors would be off it.
function scaleFor(errors) {
  const [low, high] = data.ownScale;
  const sorted = errors.filter((error) => error > 0).sort();
  if (!sorted.length) return [low, high];
  const at = (share) => sorted[Math.floor(share * (sorted.length - 1))];
  if (at(0.98) < low + (high - low) / 4) return [at(0), at(1)];
  return [at(0.25) < low ? at(0) : low, at(0.75) > high ? at(1) : high];
}

class Sketch {
  constructor(model) {
    this.model = model;
    this.layer = document.getElementById("own-layer");
    this.gains = document.getElementById("gain-layer");
  }

  strokeOf(spot) {
    const { drawnAt, isBranch } = this.model.spots;
    return drawnAt[spot] < 0 ? "" : (isBranch[spot] ? data.branchPaths : data.nodePaths)[drawnAt[spot]];
  }

  draw(score) {
    const { isOfBranches } = this.model;
    const [low, high] = scaleFor(score.errors);
    const shades = data.palette.map(() => []);
    const halos = { [UNCERTAIN]: [], [OUTSIDE]: [] };
    score.errors.forEach((error, spot) => {
      const along = (error - low) / (high - low || 1);
      if (error >= 0) shades[Math.round(clamp(along, 0, 1) ** data.ownPower * (shades.length - 1))].push(this.strokeOf(spot));
      halos[score.states[spot]]?.push(this.strokeOf(spot));
    });
    this.layer.replaceChildren();
    for (const [state, strokes] of Object.entries(halos)) shape(this.layer, "halo", strokes.join(""), STATE_COLOURS[state]);
    const plain = document.createElementNS(svg.namespaceURI, "use");
    plain.setAttribute("href", "#plain-buses");
    this.layer.append(plain);
    shades.forEach((strokes, shade) => {
      if (strokes.length) shape(this.layer, isOfBranches ? "flow" : "bus", strokes.join(""), data.palette[shade]);
    });
    if (isOfBranches) this.layer.append(plain); // the buses then lie over the colours
    this.drawMeters(score.sites);
    document.getElementById("own-low").textContent = figure(low) + (score.errors.some((error) => error < 0.999 * low) ? " or less" : "");
    document.getElementById("own-high").textContent = figure(high) + (score.errors.some((error) => error > 1.001 * high) ? " or more" : "");
  }

  // For each meter that is drawn: where its mark is, its position in the layout, and how many precede it at its place.
  marks(layout) {
    const { sites, markRadius } = this.model;
    const earlier = new Map();
    return layout.flatMap((site, position) => {
      const place = sites.place[site], at = sites.places[place].markAt;
      const rank = earlier.get(place) ?? 0;
      earlier.set(place, rank + 1);
      return at ? [[at[0] + MARK_STEP * rank * markRadius * shrink(), at[1], position, rank]] : [];
    });
  }

  drawMeters(layout) {
    const { sites, devices, markRadius } = this.model;
    for (const [, , position, rank] of this.marks(layout)) {
      const site = layout[position], [x, y] = sites.places[sites.place[site]].markAt;
      const corners = devices[sites.device[site]].shape.map(([across, down]) => [
        (across + MARK_STEP * rank) * markRadius,
        down * markRadius,
      ]);
      shape(this.layer, "meter", `M${corners.join(" ")}Z`).style.transform = `translate(${x}px,${y}px) scale(var(--shrink))`;
    }
  }

  // A disc at each free site, whose width is what it would gain. A few sizes will do, as round ends of short strokes.
  drawGains(gains) {
    const { sites } = this.model;
    const most = gains.reduce((largest, { gain }) => Math.max(largest, gain), 0);
    const bySize = Array.from({ length: 8 }, () => []);
    for (const { site, gain } of gains) {
      const at = sites.places[sites.place[site]].at;
      if (at && most > 0) bySize[Math.round(gain / most * 7)].push(`M${at}h0.01`);
    }
    const largest = data.hasBars ? 1.5 * LARGEST_GAIN_RADIUS : LARGEST_GAIN_RADIUS;
    this.gains.replaceChildren();
    bySize.forEach((dots, size) => {
      shape(this.gains, "gain", dots.join("")).style.setProperty("--size", `${2 * largest * Math.max(size, 0.7) / 7}px`);
    });
  }
}
