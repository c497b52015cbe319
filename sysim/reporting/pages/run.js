// The controls of a run's page.

async function startReplay() {
  const replay = new Replay(await unpackAll(run.replay));
  const [slider, play] = [byId("time"), byId("play")];
  const map = new NetworkMap(replay, pick);
  let [picked, playing, isDue] = [null, null, false];

  async function draw() {
    const frame = slider.valueAsNumber;
    timed.now = replay.times[frame + 1];
    moveCursors();
    await map.draw(frame, picked);
    byId("clock").value = `${timed.now} s`;
    if (picked !== null) byId("about").textContent = aboutUser(replay, picked, frame);
    byId("command").textContent = `${run.command} --time ${timed.now}` + (picked === null ? "" : ` --user ${replay.users.id[picked]}`);
  }

  /** Draw once, however often this is called before the screen is next painted. */
  function drawSoon() {
    if (!isDue) requestAnimationFrame(() => { isDue = false; draw(); });
    isDue = true;
  }

  function goTo(time) {
    slider.value = replay.frameAt(time);
    drawSoon();
  }

  async function pick(user) {
    picked = user;
    byId("user").value = replay.users.id[user];
    if (replay.row(user, slider.valueAsNumber) < 0) slider.value = replay.users.firstFrame[user];
    await drawUser(replay, user, goTo);
    drawSoon();
  }

  function pickByName(text) {
    const labelled = Object.keys(replay.users.labels).find((id) => replay.users.labels[id] === text);
    const user = replay.userOf.get(/^\d+$/.test(text) ? Number(text) : -1) ?? replay.userOf.get(Number(labelled));
    if (user !== undefined) return pick(user);
    byId("about").textContent = `There is no user ${text} in this page.`
      + (byId("thinned") ? ` If it was left out, add it: ${run.command} --user ${text}` : "");
  }

  /** Play by the clock, and skip the frames that there is no time to draw. */
  function togglePlay() {
    playing = playing ? null : { position: slider.valueAsNumber % (replay.frames - 1) || 0, at: performance.now() };
    play.textContent = playing ? "Pause" : "Play";
    const own = playing;
    const advance = (now) => {
      if (playing !== own) return;
      own.position += Math.min(Math.max(now - own.at, 0) / 1000, 1) * byId("pace").value;
      own.at = now;
      if (Math.floor(own.position) !== slider.valueAsNumber) {
        slider.value = Math.floor(own.position);
        drawSoon();
      }
      if (own.position >= replay.frames - 1) togglePlay();
      else requestAnimationFrame(advance);
    };
    if (own) requestAnimationFrame(advance);
  }

  slider.max = replay.frames - 1;
  slider.value = replay.frameAt(run.startTime - 2e-9);
  for (const { time_s, text } of run.marks) {
    const tick = Object.assign(document.createElement("i"), { title: `${time_s} s: ${text}` });
    tick.style.left = `calc(7px + ${replay.frameAt(time_s) / (slider.max - 0 || 1)} * (100% - 16px))`;
    slider.after(tick);
  }
  slider.oninput = () => {
    if (playing) playing.position = slider.valueAsNumber;
    drawSoon();
  };
  play.onclick = togglePlay;
  timed.onClick = goTo;
  for (const id of ["shade", "show-links", "show-users", "show-masks"]) byId(id).onchange = drawSoon;
  byId("user").onchange = ({ target }) => pickByName(target.value.trim());
  byId("find").onclick = () => picked !== null && map.zoomToUser(picked);
  for (const button of document.querySelectorAll("[data-user]")) {
    button.onclick = () => {
      pickByName(button.dataset.user);
      byId("about").scrollIntoView({ behavior: "smooth", block: "center" });
    };
  }
  if (replay.users.id.length) {
    const suggested = run.startUsers.map((id) => replay.userOf.get(id)).filter((user) => user !== undefined);
    picked = suggested.find((user) => replay.row(user, slider.valueAsNumber) >= 0) ?? suggested[0] ?? 0;
    byId("user").value = replay.users.id[picked];
    await drawUser(replay, picked, goTo);
  } else {
    byId("about").textContent = "The run has no users.";
    byId("story").hidden = true;
  }
  await draw();
}

try {
  if (run.replay) await startReplay();
  for (const element of document.querySelectorAll("[data-chart]")) {
    await new Promise((resolve) => setTimeout(resolve)); // The page answers between two charts.
    await drawChart(element);
  }
  document.body.dataset.ready = "true";
} catch (error) {
  Object.assign(byId("fault"), { hidden: false, textContent: `This browser could not draw the page: ${error}` });
  throw error;
}
