// Scores any layout from the square roots that the page holds. A root f is a quantity in terms of independent standard
// errors. With the layout's readings F, their noise R, and L Lᵀ = F Fᵀ + R, let U = L⁻¹F. What is left of a root is then
// f - (f Uᵀ)U, and its variance is the product of that with f.

const ARRAY_TYPES = { f4: Float32Array, f8: Float64Array, i4: Int32Array };
const INSIDE = 0, UNCERTAIN = 1, OUTSIDE = 2;

function unpacked(value) {
  if (!value || !ARRAY_TYPES[value.type]) return value;
  const text = atob(value.data);
  const bytes = new Uint8Array(text.length);
  for (let at = 0; at < text.length; at++) bytes[at] = text.charCodeAt(at);
  const array = new ARRAY_TYPES[value.type](bytes.buffer);
  return value.type === "f4" ? Float64Array.from(array) : array;
}

function dot(first, firstStart, second, secondStart, length) {
  let even = 0, odd = 0, at = 0;
  for (; at + 1 < length; at += 2) {
    even += first[firstStart + at] * second[secondStart + at];
    odd += first[firstStart + at + 1] * second[secondStart + at + 1];
  }
  return even + odd + (at < length ? first[firstStart + at] * second[secondStart + at] : 0);
}

function subtract(target, targetStart, factor, source, sourceStart, length) {
  for (let at = 0; at < length; at++) target[targetStart + at] -= factor * source[sourceStart + at];
}

// As many readings as there are axes, which tell what these do. Givens rotations fold them in one by one.
function triangular(readings, width) {
  const rows = Array.from({ length: width }, () => new Float64Array(width));
  for (const reading of readings) {
    rows.forEach((row, axis) => {
      const length = Math.sqrt(row[axis] ** 2 + reading[axis] ** 2);
      if (length === 0) return;
      const cosine = row[axis] / length, sine = reading[axis] / length;
      for (let at = axis; at < width; at++) {
        const own = row[at];
        row[at] = cosine * own + sine * reading[at];
        reading[at] = cosine * reading[at] - sine * own;
      }
    });
  }
  return rows;
}

// U, by Gram-Schmidt on the readings with their noise as further axes. That stays accurate for precise meters.
function whiten(readings, width) {
  const length = width + readings.length;
  const rows = new Float64Array(readings.length * length);
  const whitened = new Float64Array(readings.length * width);
  readings.forEach((reading, number) => {
    const start = number * length, used = width + number + 1;
    rows.set(reading, start);
    rows[start + width + number] = 1;
    for (let other = 0; other < number; other++) {
      const shared = width + other + 1;
      subtract(rows, start, dot(rows, start, rows, other * length, shared), rows, other * length, shared);
    }
    const norm = Math.sqrt(dot(rows, start, rows, start, used));
    for (let at = 0; at < used; at++) rows[start + at] /= norm;
    whitened.set(rows.subarray(start, start + width), number * width);
  });
  return whitened;
}

// One operating point with the readings of some sites. What is left of a root is worked out when first asked for.
class Posterior {
  constructor(point, sites) {
    this.point = point;
    const width = point.width;
    const readings = sites.flatMap((site) => this.readingsOf(site));
    const rows = readings.length > 1.5 * width ? triangular(readings, width) : readings;
    this.count = rows.length;
    this.whitened = whiten(rows, width);
    this.left = new Float64Array(point.roots.length);
    this.isKnown = new Uint8Array(width ? point.roots.length / width : 1);
    this.removed = 2 * this.count > width ? this.removedMatrix() : null;
  }

  // The roots of the site's readings, in units of their noise.
  readingsOf(site) {
    const { width, roots, readingRoots, noise, starts } = this.point;
    const rows = [];
    for (let reading = starts[site]; reading < starts[site + 1]; reading++) {
      const start = readingRoots[reading] * width, deviation = Math.sqrt(noise[reading]);
      rows.push(roots.subarray(start, start + width).map((entry) => entry / deviation));
    }
    return rows;
  }

  // UᵀU, which is the quicker way where there are many readings.
  removedMatrix() {
    const { width } = this.point;
    const removed = new Float64Array(width * width);
    for (let row = 0; row < this.count; row++) {
      for (let axis = 0; axis < width; axis++) {
        subtract(removed, axis * width, -this.whitened[row * width + axis], this.whitened, row * width, width);
      }
    }
    return removed;
  }

  // Where in `left` this root starts.
  leftOf(root) {
    const { width, roots } = this.point;
    const start = root * width;
    if (this.isKnown[root]) return start;
    this.isKnown[root] = 1;
    if (this.removed) {
      for (let axis = 0; axis < width; axis++) {
        this.left[start + axis] = roots[start + axis] - dot(roots, start, this.removed, axis * width, width);
      }
      return start;
    }
    this.left.set(roots.subarray(start, start + width), start);
    for (let row = 0; row < this.count; row++) {
      subtract(this.left, start, dot(roots, start, this.whitened, row * width, width), this.whitened, row * width, width);
    }
    return start;
  }

  covariance(root, other) {
    const { width, roots } = this.point;
    return dot(this.left, this.leftOf(root), roots, other * width, width);
  }

  targetVariances() {
    const { targetRoots, unseen } = this.point;
    return unseen.map((rest, target) => rest + Math.max(this.covariance(targetRoots[target], targetRoots[target]), 0));
  }

  // The weighted variance that the readings remove.
  efficacy() {
    const { width, worth } = this.point;
    return this.whitened.reduce((sum, entry, at) => sum + worth[at % width] * entry * entry, 0);
  }

  // What the site would remove besides. Its readings are taken one after another.
  gain(site) {
    const { width, roots, readingRoots, noise, worth, starts } = this.point;
    const first = starts[site], count = starts[site + 1] - first;
    if (!this.scratch || this.scratch.length < count * width) this.scratch = new Float64Array(count * width);
    const rows = this.scratch;
    let gain = 0;
    for (let number = 0; number < count; number++) {
      const start = number * width, root = this.leftOf(readingRoots[first + number]);
      for (let axis = 0; axis < width; axis++) rows[start + axis] = this.left[root + axis];
      for (let other = 0; other < number; other++) {
        subtract(rows, start, dot(roots, root, rows, other * width, width), rows, other * width, width);
      }
      const scale = (Math.max(dot(rows, start, roots, root, width), 0) + noise[first + number]) ** -0.5;
      for (let axis = 0; axis < width; axis++) {
        rows[start + axis] *= scale;
        gain += worth[axis] * rows[start + axis] ** 2;
      }
    }
    return gain;
  }
}

// The expected missed violations and false alarms, read off each item's curve at the variance that is left of it.
function wrongCallsAt({ callItems, callScales, callCurves }, variances) {
  const knots = callCurves.length / callItems.length;
  return callItems.reduce((sum, item, number) => {
    const along = Math.asin(Math.min(Math.sqrt(variances[item]) / callScales[number], 1)) / (Math.PI / 2) * (knots - 1);
    const knot = Math.min(Math.floor(along), knots - 2), start = number * knots + knot;
    return sum + callCurves[start] + (along - knot) * (callCurves[start + 1] - callCurves[start]);
  }, 0);
}

class Scorer {
  constructor(model) {
    this.model = model;
    this.points = model.points.map((point) =>
      Object.fromEntries(Object.entries(point).map(([name, value]) => [name, unpacked(value)])));
  }

  rms(total) {
    return this.model.scale * Math.sqrt(Math.max(total, 0) / this.model.totalWeight);
  }

  // The figures of a layout. `errors` and `states` are by spot: a bus or a branch, with its worst phase.
  score(sites) {
    const { model } = this;
    const posteriors = this.points.map((point) => new Posterior(point, sites));
    const keySums = new Float64Array(model.keySpots.length), keyShares = new Float64Array(model.keySpots.length);
    const states = new Int8Array(model.spots.name.length).fill(-1);
    const isDrawn = (spot) => Boolean(model.spots.isBranch[spot]) === model.isOfBranches;
    let total = 0, wrongCalls = 0, worstWeighted = 0, worst = { variance: -1 };
    for (const posterior of posteriors) {
      const { point } = posterior;
      const items = new Float64Array(point.itemCount);
      posterior.targetVariances().forEach((variance, target) => {
        total += point.targetWeights[target] * variance;
        items[point.itemOfTarget[target]] += variance;
      });
      point.keys.forEach((key, item) => {
        keySums[key] += point.share * items[item];
        keyShares[key] += point.share;
        if (point.share > 0) worstWeighted = Math.max(worstWeighted, point.itemWeights[item] * items[item]);
        if (point.itemWeights[item] > 0 && isDrawn(model.keySpots[key]) && items[item] > worst.variance * (1 + 1e-9)) {
          worst = { variance: items[item], spot: model.keySpots[key], scenario: point.name };
        }
      });
      wrongCalls += point.share * wrongCallsAt(point, items);
      point.checkItems.forEach((item, check) => {
        const deviation = Math.sqrt(items[item]), room = point.checkRooms[check], spot = point.checkSpots[check];
        states[spot] = Math.max(states[spot], room < -deviation ? OUTSIDE : room < deviation ? UNCERTAIN : INSIDE);
      });
    }
    const errors = new Float64Array(states.length).fill(NaN);
    model.keySpots.forEach((spot, key) => {
      const error = model.scale * Math.sqrt(keySums[key] / (keyShares[key] || 1));
      if (isDrawn(spot) && !(errors[spot] >= error)) errors[spot] = error;
    });
    const rms = this.rms(total);
    let objective = rms;
    if (model.objective === "worst") objective = model.scale * Math.sqrt(worstWeighted);
    if (model.objective === "loss") objective = this.rms(total + this.largestLoss(sites, posteriors));
    return {
      sites, posteriors, total, rms, objective, wrongCalls, errors, states,
      worst: { error: model.scale * Math.sqrt(worst.variance), spot: worst.spot, scenario: worst.scenario },
      cost: sites.reduce((sum, site) => sum + model.sites.cost[site], 0),
    };
  }

  largestLoss(sites, posteriors) {
    const efficacy = (all) => all.reduce((sum, posterior) => sum + posterior.efficacy(), 0);
    const without = (lost) => this.points.map((point) => new Posterior(point, sites.filter((site) => site !== lost)));
    return Math.max(0, ...sites.map((lost) => efficacy(posteriors) - efficacy(without(lost))));
  }

  // The RMS error if this site were added to a layout that has been scored.
  rmsWith(score, site) {
    return this.rms(score.total - score.posteriors.reduce((sum, posterior) => sum + posterior.gain(site), 0));
  }

  // How many buses, or branches, are inside their limits, too close to tell, and outside.
  limitCounts(score, ofBranches) {
    const counts = [0, 0, 0];
    score.states.forEach((state, spot) => {
      if (state >= 0 && Boolean(this.model.spots.isBranch[spot]) === ofBranches) counts[state] += 1;
    });
    return counts;
  }
}
