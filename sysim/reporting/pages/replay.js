// The recorded run, as _replay.py packed it.

async function unpack({ packed, step, log }) {
  const deflated = Uint8Array.from(atob(packed), (letter) => letter.charCodeAt(0));
  const stream = new Blob([deflated]).stream().pipeThrough(new DecompressionStream("deflate"));
  const bytes = new Uint8Array(await new Response(stream).arrayBuffer());
  const count = bytes.length / 4;
  const values = new Float64Array(count);
  for (let row = 0, whole = 0; row < count; row++) {
    const unsigned = bytes[row] | bytes[row + count] << 8 | bytes[row + 2 * count] << 16 | bytes[row + 3 * count] << 24;
    whole += (unsigned >>> 1) ^ -(unsigned & 1);
    values[row] = log ? Math.expm1(whole * step) / 1e3 : whole * step; // Rates are in Mbit/s.
  }
  return values;
}

async function unpackAll(part) {
  if (typeof part?.packed === "string") return unpack(part);
  if (part?.constructor !== Object) return part;
  const entries = Object.entries(part).map(async ([key, value]) => [key, await unpackAll(value)]);
  return Object.fromEntries(await Promise.all(entries));
}

/** Frame k lasts from times[k] to times[k + 1]. A `user` is an index of `users.id`. */
class Replay {
  constructor(unpacked) {
    Object.assign(this, unpacked);
    this.frames = this.times.length - 1;
    this.userOf = new Map(Array.from(this.users.id, (id, user) => [id, user]));
  }

  /** The frame in which something that happens at this time first shows. */
  frameAt(time) {
    const frame = this.times.findIndex((edge) => edge > time + 1e-9) - 1;
    return frame < -1 ? this.frames - 1 : Math.max(frame, 0);
  }

  /** A user's row of `samples` at the end of a frame, or -1 if it is not there. */
  row(user, frame) {
    const { firstRow, firstFrame } = this.users;
    const row = firstRow[user] + frame - firstFrame[user];
    return row >= firstRow[user] && row < firstRow[user + 1] && !this.samples.gone[row] ? row : -1;
  }

  /** All of a user's samples, with the edges of their frames as `times`. */
  track(user) {
    if (this.exact[this.users.id[user]]) return this.exact[this.users.id[user]];
    const [first, end, frame] = [this.users.firstRow[user], this.users.firstRow[user + 1], this.users.firstFrame[user]];
    const columns = Object.entries(this.samples).map(([name, all]) => [name, all.subarray(first, end)]);
    return { ...Object.fromEntries(columns), times: this.times.slice(frame, frame + end - first + 1) };
  }

  /** The rows of `linkEvents` that pass a test. */
  linkEventRows(test) {
    const rows = [];
    for (let row = 0; row < this.linkEvents.time.length; row++) if (test(row)) rows.push(row);
    return rows;
  }

  /** Of a place's copies under wraparound, the one nearest to another place. */
  nearestCopy(x, y, toX, toY) {
    let [best, least] = [null, Infinity];
    for (const [east, north] of this.shifts) {
      const distance = (x + east - toX) ** 2 + (y + north - toY) ** 2;
      if (distance < least) [best, least] = [[x + east, y + north], distance];
    }
    return best;
  }

  cellPlace(cell, nearX, nearY) {
    return this.nearestCopy(this.cells.x[cell], this.cells.y[cell], nearX, nearY);
  }

  cellName(cell) {
    const label = this.cells.labels[cell] ? ` (${this.cells.labels[cell]})` : "";
    return `${this.cells.macro[cell] ? "macro" : "pico"} ${cell}${label}`;
  }

  userName(user) {
    const id = this.users.id[user];
    return `User ${id}` + (this.users.labels[id] ? ` (${this.users.labels[id]})` : "");
  }

  /** How a user fares at a row of its samples. */
  describe({ cell, sinr, rate }, row) {
    const where = cell[row] < 0 ? "no cell" : `on ${this.cellName(cell[row])}`;
    return `${where}, ${sinr[row] > -200 ? `${sinr[row].toFixed(1)}\u00a0dB` : "no signal"}, ${figure(rate[row])}\u00a0Mbit/s`;
  }
}

const hasFailed = (outcome) => !["success", "ping-pong", "departed", "unfinished", "cancelled"].includes(outcome);
