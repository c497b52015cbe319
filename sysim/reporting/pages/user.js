// The picked user: its cell, SINR and rate over time, and its handovers.

const MOST_MOVES_LISTED = 500;

async function drawUser(replay, user, onTime) {
  const { times, cell, sinr, rate, predicted } = replay.track(user);
  const events = replay.linkEvents;
  const own = replay.linkEventRows((row) => events.user[row] === replay.users.id[user]);
  const outcome = (row) => events.outcomes[events.outcome[row]];
  const told = (row) => (events.target[row] < 0
    ? `Lost its link to ${replay.cellName(events.source[row])}: ${outcome(row)}`
    : `${events.source[row] < 0 ? "No cell" : replay.cellName(events.source[row])} → ${replay.cellName(events.target[row])}: ${outcome(row)}`);

  // Cells have no order, so each gets a level as the user first meets it.
  const met = [...new Set([...cell, ...own.map((row) => events.target[row])])];
  const name = (number) => (number < 0 ? "none" : plain(replay.cellName(number)));
  const steps = (values) => [...values, ...values.slice(-1)];
  const stepped = { x: times, mode: "lines", line: { color: NAVY, width: 1.6, shape: "hv" } };
  // A sample tells only that the cell changed within its frame. The handover tells when.
  const changes = [...times];
  for (const row of own) {
    const frame = times.findIndex((edge) => edge > events.time[row] + 1e-9) - 1;
    if (frame > 0 && cell[frame] === events.target[row]) changes[frame] = events.time[row];
  }
  const marks = (rows, label, marker) => ({
    x: rows.map((row) => events.time[row]),
    y: rows.map((row) => met.indexOf(events.target[row])),
    text: rows.map((row) => plain(told(row))),
    name: label, mode: "markers", marker, yaxis: "y3", hovertemplate: "%{text}<extra></extra>",
  });
  const traces = [
    { ...stepped, y: steps(rate), name: "Delivered", hovertemplate: "%{y:.3~g} Mbit/s" },
    {
      ...stepped, y: steps(predicted), name: "Predicted", visible: predicted.some(Boolean),
      line: { color: ORANGE, width: 1.6, shape: "hv", dash: "6px,3px" }, hovertemplate: "%{y:.3~g} Mbit/s",
    },
    {
      x: times.slice(1), y: Array.from(sinr, (db) => (db > -200 ? db : null)), yaxis: "y2", showlegend: false,
      mode: sinr.length < 3 ? "markers" : "lines", line: { color: NAVY, width: 1.6 }, hovertemplate: "SINR %{y:.1f} dB<extra></extra>",
    },
    {
      ...stepped, x: changes, y: steps(cell).map((number) => met.indexOf(number)), text: steps(cell).map(name), yaxis: "y3",
      showlegend: false, hovertemplate: "%{text}<extra></extra>",
    },
    marks(own.filter((row) => !hasFailed(outcome(row))), "Handover", { symbol: "circle-open", color: ORANGE, size: 8, line: { width: 1.5 } }),
    marks(own.filter((row) => hasFailed(outcome(row))), "Failure", { symbol: "x-thin", size: 8, line: { color: ALARM, width: 2 } }),
  ];
  const panel = (text, domain) => ({ ...AXIS, title: { text }, domain, fixedrange: true });
  const named = [...met.keys()].filter((level) => level % Math.ceil(met.length / 8) === 0);
  const layout = {
    ...chartLayout(),
    ...scriptMarks(),
    showlegend: true,
    hoversubplots: "axis",
    xaxis: { ...AXIS, title: { text: "Time (s)" }, range: [...timed.range], hoverformat: ".6~g" },
    yaxis: { ...panel("Rate (Mbit/s)", [0, 0.3]), rangemode: "tozero" },
    yaxis2: panel("SINR (dB)", [0.35, 0.65]),
    yaxis3: {
      ...panel("Serving cell", [0.7, 1]), range: [-0.5, met.length - 0.5],
      tickvals: named, ticktext: named.map((level) => (met[level] < 0 ? "none" : String(met[level]))),
    },
  };
  const element = byId("story");
  await Plotly.react(element, traces, layout, { ...CONFIG, doubleClick: "autosize" });
  if (!timed.charts.some((chart) => chart.element === element)) keepInTime(element);

  const lines = own.slice(0, MOST_MOVES_LISTED).map((row) => {
    const button = Object.assign(document.createElement("button"), { textContent: `${figure(events.time[row], 9)} s` });
    button.onclick = () => onTime(events.time[row]);
    const line = document.createElement("p");
    line.append(button, told(row));
    return line;
  });
  const more = own.length - lines.length;
  byId("moves").replaceChildren(...lines, more ? `And ${more} more.` : own.length ? "" : "It had no handover, and lost no link.");
}

/** When it was there, and how it fares at the end of a frame. */
function aboutUser(replay, user, frame) {
  const [arrival, departure] = [replay.users.arrival[user], replay.users.departure[user]];
  const stay = `from ${figure(arrival, 9)} s to ${departure < 0 ? "the end" : `${figure(departure, 9)} s`}`;
  const row = replay.row(user, frame);
  const is = row < 0 ? "is not there" : `${replay.samples.cell[row] < 0 ? "has" : "is"} ${replay.describe(replay.samples, row)}`;
  return `${replay.userName(user)} stays ${stay}. At ${replay.times[frame + 1]} s it ${is}.`;
}
