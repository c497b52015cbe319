// The map. A trace makes an element of each point, which is too slow to play. So links, users and
// picos are drawn as a few long paths, one for each colour, over unseen traces that answer the pointer.

const MOST_MASKS_DRAWN = 200; // cells in view
const SHADES = 16;
const MASK = "#66788f";

class NetworkMap {
  constructor(replay, onPick) {
    Object.assign(this, { replay, onPick, element: byId("map") });
    const { cells, cellFrames, extent } = replay;
    this.drawn = Array.from(cells.drawn);
    this.mostUsers = cellFrames.users.reduce((most, count) => Math.max(most, count), 1);
    // A site's sectors are at one place, so pointing at it tells of them all.
    const sites = new Map();
    this.atSameSite = this.drawn.map((cell, index) => {
      const place = `${cells.x[cell]} ${cells.y[cell]}`;
      if (!sites.has(place)) sites.set(place, []);
      sites.get(place).push(index);
      return sites.get(place);
    });
    const [west, south, east, north] = extent;
    const axis = { ...AXIS, showgrid: false, ticks: "outside", ticklen: 3 };
    this.layout = {
      font: FONT,
      margin: { l: 54, r: 6, t: 6, b: 104, autoexpand: false },
      showlegend: false,
      hovermode: "closest",
      hoverlabel: { bgcolor: "white", bordercolor: MUTED, font: FONT, align: "left" },
      dragmode: isTouched ? false : "pan",
      xaxis: { ...axis, title: { text: "East (m)", standoff: 4 }, range: [west, east] },
      yaxis: { ...axis, title: { text: "North (m)", standoff: 2 }, range: [south, north], scaleanchor: "x" },
      images: replay.backdrop ? [{
        source: replay.backdrop, xref: "x", yref: "y", x: west, y: north,
        sizex: east - west, sizey: north - south, sizing: "stretch", layer: "below",
      }] : [],
    };
    this.hexagons = replay.hexagons.map((corners) => `M${corners.join("L")}`).join("");
    for (let subband = 0; subband < replay.subbands; subband++) {
      byId("shade").add(new Option(`power on subband ${subband}`, subband));
    }
    this.writeKey();
  }

  async draw(frame, picked) {
    const isFirst = !this.shown;
    this.shown = [frame, picked];
    this.scale = this.markerScale();
    const cells = this.cells(frame);
    const users = this.users(frame);
    const moves = this.handovers(frame);
    const own = this.pickedUser(frame, picked);
    const line = (path, color, width, layer = "between") => ({ type: "path", path, layer, line: { color, width } });
    this.layout.shapes = [
      line(this.hexagons, this.replay.colours.grid, 1, "below"),
      line(byId("show-links").checked ? users.links : "", this.replay.colours.link, 0.8),
      line(moves.from, INK, 1),
      line(moves.to, INK, 1.5),
      ...this.masks(frame),
      line(own.link, PICKED, 1.5),
      ...cells.shapes,
      ...(byId("show-users").checked ? users.shapes : []),
    ].filter((shape) => shape.path);
    const traces = [...cells.traces, ...(byId("show-users").checked ? users.traces : []), moves.trace, ...own.traces];
    const buttons = [["zoomIn2d", "zoomOut2d", "zoom2d", "pan2d"]];
    const config = { ...CONFIG, displayModeBar: true, displaylogo: false, modeBarButtons: buttons, doubleClick: false };
    const common = { type: "scatter", mode: "markers", hoverinfo: "text" };
    await Plotly.react(this.element, traces.map((trace) => ({ ...common, ...trace })), this.layout, config);
    const counted = (count, thing) => `${count} ${thing}${count === 1 ? "" : "s"}`;
    byId("census").textContent = `In this frame: ${counted(users.count, "user")} shown, `
      + `${users.unserved} without a cell, ${counted(moves.trace.x.length, "handover")} begun.`;
    if (isFirst) this.listen();
  }

  listen() {
    const [west, south, east, north] = this.replay.extent;
    this.element.on("plotly_click", ({ points }) => points[0].customdata !== undefined && this.onPick(points[0].customdata));
    this.element.on("plotly_doubleclick", () => this.zoomTo([west, east], [south, north]));
    this.element.on("plotly_relayout", () => this.draw(...this.shown)); // Markers grow with the zoom.
    this.element.addEventListener("wheel", (event) => {
      if (!event.ctrlKey && !event.metaKey) return;
      event.preventDefault();
      const box = this.element.querySelector(".nsewdrag").getBoundingClientRect();
      const factor = Math.exp(Math.max(-0.3, Math.min(0.3, event.deltaY / 100)));
      const about = ([low, high], share) => [low, high].map((end) => end * factor + (low + share * (high - low)) * (1 - factor));
      this.zoomTo(
        about(this.layout.xaxis.range, (event.clientX - box.left) / box.width),
        about(this.layout.yaxis.range, (box.bottom - event.clientY) / box.height),
      );
    }, { passive: false });
  }

  zoomTo(x, y) {
    return Plotly.relayout(this.element, { "xaxis.range": x, "yaxis.range": y });
  }

  /** Show a user's path and the cells that served it. */
  zoomToUser(user) {
    const { x, y, cell } = this.replay.track(user);
    const places = Array.from(x, (east, row) => [east, y[row]]);
    cell.forEach((serving, row) => serving >= 0 && places.push(this.replay.cellPlace(serving, x[row], y[row])));
    const ranges = [0, 1].map((axis) => {
      const [low, high] = [Math.min, Math.max].map((end) => end(...places.map((place) => place[axis])));
      const margin = Math.max(0.3 * (high - low), 60);
      return [low - margin, high + margin];
    });
    if (places.length) this.zoomTo(...ranges);
  }

  /** The indices of `drawn` that are in view. */
  inView() {
    const { x, y } = this.replay.cells;
    const within = (value, [low, high]) => value >= low && value <= high;
    return [...this.drawn.keys()].filter((index) => (
      within(x[this.drawn[index]], this.layout.xaxis.range) && within(y[this.drawn[index]], this.layout.yaxis.range)
    ));
  }

  /** The factor on markers that suits the number of cells in view. */
  markerScale() {
    const room = this.element.clientWidth / Math.sqrt(this.inView().length || 1);
    return Math.max(0.3, Math.min(1.2, room / 50));
  }

  cells(frame) {
    const { cells, cellFrames, frames, states, colours, subbands } = this.replay;
    const at = (name, index) => cellFrames[name][index * frames + frame];
    const mask = (index, subband) => cellFrames.mask[(index * subbands + subband) * frames + frame];
    const told = this.drawn.map((cell, index) => {
      const powers = Array.from({ length: subbands }, (_, subband) => figure(mask(index, subband), 2));
      return `<b>${plain(this.replay.cellName(cell))}</b>: ` + (at("state", index) ? states[at("state", index)]
        : `load ${at("load", index).toFixed(2)}, ${at("users", index)} users, ${figure(at("rate", index))} Mbit/s`)
        + (subbands ? `<br>mask ${powers.slice(0, 25).join(" ")}` : "");
    });
    const by = byId("shade").value;
    const title = { load: "Cell's load (share)", users: "Cell's users (count)" }[by] ?? "Cell's power (share)";
    const { scale } = this;
    const most = by === "users" ? this.mostUsers : 1;
    const colour = (index) => colours.state[states[at("state", index)]]
      ?? shade(colours.load, (by in cellFrames ? at(by, index) : mask(index, Number(by))) / most);
    const isSector = (cell) => cells.azimuth[cell] >= 0;
    const [picos, others] = [true, false].map((wanted) => {
      const indices = [...this.drawn.keys()].filter((index) => wanted === !(isSector(this.drawn[index]) || cells.macro[this.drawn[index]]));
      const each = (value) => indices.map((index) => value(this.drawn[index], index));
      const text = each((_, index) => this.atSameSite[index].map((other) => told[other]).join("<br>"));
      return { each, trace: { x: each((cell) => cells.x[cell]), y: each((cell) => cells.y[cell]), text } };
    });
    const marker = {
      symbol: others.each((cell) => (isSector(cell) ? "arrow" : "circle")),
      angle: others.each((cell) => (isSector(cell) ? cells.azimuth[cell] - 180 : 0)),
      size: others.each((cell) => scale * (isSector(cell) ? 21 : 15)),
      color: others.each((_, index) => colour(index)),
      opacity: 1,
      line: { color: MUTED, width: Math.min(scale, 0.8) },
    };
    return {
      traces: [{ ...others.trace, marker }, { ...picos.trace, mode: "none" }, colourBar(colours.load, 0, most, title, 0)],
      shapes: [
        ...dots(picos.trace, picos.each(() => MUTED), 9 * scale + Math.min(scale, 0.8), "between"),
        ...dots(picos.trace, picos.each((_, index) => colour(index)), 9 * scale - Math.min(scale, 0.8), "between"),
      ],
    };
  }

  users(frame) {
    const { samples, users, colours, rateRange } = this.replay;
    const [served, unserved] = [0, 1].map(() => ({ x: [], y: [], text: [], customdata: [] }));
    const [low, high] = rateRange.map(Math.log10);
    const shades = [];
    let links = "";
    for (let user = 0; user < users.id.length; user++) {
      const row = this.replay.row(user, frame);
      if (row < 0) continue;
      const [x, y, cell] = [samples.x[row], samples.y[row], samples.cell[row]];
      const group = cell < 0 ? unserved : served;
      group.x.push(x);
      group.y.push(y);
      group.customdata.push(user);
      group.text.push(plain(`${this.replay.userName(user)}: ${this.replay.describe(samples, row)}`));
      if (cell < 0) continue;
      const isIdle = this.replay.finiteTraffic && !samples.rate[row];
      shades.push(isIdle ? colours.idle : shade(colours.rate, (Math.log10(samples.rate[row]) - low) / (high - low)));
      links += segment([x, y], this.replay.cellPlace(cell, x, y));
    }
    const { scale } = this;
    const bar = colourBar(colours.rate, low, high, "User's rate (Mbit/s)", 0.52);
    const ticks = [];
    for (let power = Math.floor(low); power <= high; power++) {
      for (const digit of high - low < 2 ? [1, 2, 5] : [1]) ticks.push(digit * 10 ** power);
    }
    Object.assign(bar.marker.colorbar, { tickvals: ticks.map(Math.log10), ticktext: ticks.map((tick) => figure(tick)) });
    unserved.marker = { symbol: "x-thin", size: 3 + 4 * scale, line: { color: ALARM, width: 1.6 } };
    return {
      traces: [{ ...served, mode: "none" }, unserved, bar],
      shapes: dots(served, shades, 2 + 4 * scale, "above"),
      links,
      count: served.x.length + unserved.x.length,
      unserved: unserved.x.length,
    };
  }

  /** Those decided in a frame: a ring round the user, with lines to its old cell and its new. */
  handovers(frame) {
    const { linkEvents: { time, user, source, target, outcome, outcomes }, samples, times } = this.replay;
    const trace = { x: [], y: [], hoverinfo: "skip", marker: { symbol: "circle-open", size: 6 + 7 * this.scale, color: [], line: { width: 1.5 } } };
    const found = { trace, from: "", to: "" };
    const isNow = (row) => target[row] >= 0 && time[row] > times[frame] - 1e-9 && time[row] < times[frame + 1] - 1e-9;
    for (const event of this.replay.linkEventRows(isNow)) {
      const row = this.replay.row(this.replay.userOf.get(user[event]), frame);
      if (row < 0) continue;
      const place = [samples.x[row], samples.y[row]];
      trace.x.push(place[0]);
      trace.y.push(place[1]);
      trace.marker.color.push(hasFailed(outcomes[outcome[event]]) ? ALARM : INK);
      if (!byId("show-links").checked) continue;
      if (source[event] >= 0) found.from += dotted(place, this.replay.cellPlace(source[event], ...place));
      found.to += segment(place, this.replay.cellPlace(target[event], ...place));
    }
    return found;
  }

  /** Beside each cell, a bar for each subband that is as high as its power. */
  masks(frame) {
    const { cells, cellFrames, frames, subbands } = this.replay;
    const inView = subbands && byId("show-masks").checked ? this.inView() : [];
    if (inView.length > MOST_MASKS_DRAWN) return [];
    const [west, east] = this.layout.xaxis.range;
    const pixel = this.scale * (east - west) / (this.element.clientWidth - 60);
    const [width, height] = [21 * pixel, 7 * pixel];
    const box = (x, y, wide, high) => `M${x},${y}L${x + wide},${y}L${x + wide},${y + high}L${x},${y + high}Z`;
    let [outlines, bars] = ["", ""];
    for (const index of inView) {
      const cell = this.drawn[index];
      const [bearing, reach] = cells.azimuth[cell] >= 0 ? [cells.azimuth[cell] * Math.PI / 180, 30] : [Math.PI, 12];
      const x = cells.x[cell] + 1.35 * reach * pixel * Math.sin(bearing) - width / 2;
      const y = cells.y[cell] + reach * pixel * Math.cos(bearing) - height / 2;
      outlines += box(x, y, width, height);
      for (let subband = 0; subband < subbands; subband++) {
        const power = cellFrames.mask[(index * subbands + subband) * frames + frame];
        if (power) bars += box(x + subband * width / subbands, y, width / subbands, power * height);
      }
    }
    return [
      { type: "path", path: outlines, layer: "between", fillcolor: "white", line: { color: MUTED, width: 0.5 } },
      { type: "path", path: bars, layer: "between", fillcolor: MASK, line: { width: 0 } },
    ];
  }

  /** Its whole path, with a gap where it wraps round the edge, and where it is now. */
  pickedUser(frame, user) {
    if (user === null) return { traces: [], link: "" };
    const { x, y } = this.replay.track(user);
    const path = { x: [], y: [], mode: "lines", hoverinfo: "skip", line: { color: PICKED, width: 2.5 } };
    x.forEach((east, row) => {
      const nearest = row ? this.replay.nearestCopy(east, y[row], x[row - 1], y[row - 1]) : [east, y[row]];
      const wraps = nearest[0] !== east || nearest[1] !== y[row];
      path.x.push(...(wraps ? [null, east] : [east]));
      path.y.push(...(wraps ? [null, y[row]] : [y[row]]));
    });
    const { samples } = this.replay;
    const row = this.replay.row(user, frame);
    if (row < 0) return { traces: [path], link: "" };
    const place = [samples.x[row], samples.y[row]];
    const ring = { x: [place[0]], y: [place[1]], hoverinfo: "skip", marker: { symbol: "circle-open", size: 18, color: PICKED, line: { width: 2.5 } } };
    const link = samples.cell[row] < 0 ? "" : dotted(place, this.replay.cellPlace(samples.cell[row], ...place));
    return { traces: [path, ring], link };
  }

  writeKey() {
    const { cells, cellFrames, colours, states, subbands } = this.replay;
    const has = (test) => this.drawn.some(test);
    const keys = [
      ["▼", colours.load[3], "Sector", has((cell) => cells.azimuth[cell] >= 0)],
      ["●", colours.load[3], "Macro", has((cell) => cells.azimuth[cell] < 0 && cells.macro[cell])],
      ["■", colours.load[3], "Pico", has((cell) => cells.azimuth[cell] < 0 && !cells.macro[cell])],
      ...Object.entries(colours.state).map(([state, colour]) => (
        ["■", colour, `Cell ${state}`, cellFrames.state.includes(states.indexOf(state))]
      )),
      ["•", colours.rate[1], "User", true],
      ["•", colours.idle, "User who received nothing", this.replay.finiteTraffic],
      ["✕", ALARM, "User with no cell", true],
      ["◯", INK, "Handover, from the dashed line (red if it fails)", true],
      ["◯", PICKED, "Picked user and its path", true],
      ["▌▖", MASK, "Power on each subband" + (this.drawn.length > MOST_MASKS_DRAWN ? ", once zoomed in" : ""), subbands],
    ];
    for (const [sign, color, text] of keys.filter((key) => key[3])) {
      const mark = Object.assign(document.createElement("b"), { textContent: sign });
      mark.style.color = color;
      byId("key").appendChild(document.createElement("span")).append(mark, ` ${text}`);
    }
  }
}

const segment = (from, to) => `M${from[0].toFixed(1)},${from[1].toFixed(1)}L${to[0].toFixed(1)},${to[1].toFixed(1)}`;

/** A dashed line, as part of a path that is otherwise solid. */
function dotted(from, to) {
  const along = (share) => from.map((start, axis) => start + share * (to[axis] - start));
  return Array.from({ length: 8 }, (_, dash) => segment(along(dash / 7.5), along((dash + 0.5) / 7.5))).join("");
}

/** Lines of no length, whose ends page.css makes square between the layers and round above them. */
function dots({ x, y }, colours, width, layer) {
  const paths = new Map();
  colours.forEach((colour, k) => paths.set(colour, (paths.get(colour) ?? "") + segment([x[k], y[k]], [x[k], y[k]])));
  return Array.from(paths, ([color, path]) => ({ type: "path", path, layer, line: { color, width } }));
}

/** The colour at a share of the way along a scale, in a few steps. */
function shade(colours, share) {
  const at = Math.round(Math.max(0, Math.min(1, share)) * SHADES) / SHADES * (colours.length - 1);
  const [from, to] = [Math.floor(at), Math.ceil(at)].map((index) => parseInt(colours[index].slice(1), 16));
  const mixed = (shift) => Math.round((from >> shift & 255) * (1 - at % 1) + (to >> shift & 255) * (at % 1));
  return `rgb(${[16, 8, 0].map(mixed)})`;
}

/** A trace with nothing but a scale's bar. */
function colourBar(colours, cmin, cmax, text, x) {
  const colorbar = {
    orientation: "h", x, xanchor: "left", y: 0, yref: "container", yanchor: "bottom", len: 0.48, thickness: 9,
    ypad: 2, outlinewidth: 0.5, tickangle: 0, nticks: 5, title: { text, side: "top" },
  };
  const colorscale = colours.map((colour, index) => [index / (colours.length - 1), colour]);
  return { x: [null], y: [null], hoverinfo: "skip", marker: { color: [cmin], colorscale, cmin, cmax, colorbar } };
}
