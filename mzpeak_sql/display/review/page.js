// The review page's tables, panels and controls. Text from files is only ever set as text, never as HTML.

const FIELDS = ["run", "area", "height", "apex", "start", "end", "expected", "background", "ppm", "flag", "trace"];
const ROWS_AT_A_TIME = 200;

const find = selector => document.querySelector(selector);
const count = (number, noun) => `${number.toLocaleString("en")} ${noun}${number === 1 ? "" : "s"}`;

function make(tag, properties, ...children) {
  const element = Object.assign(document.createElement(tag), properties);
  element.append(...children);
  return element;
}

const makeSwatch = colour => make("span", { className: "swatch", style: `background: ${colour}` });

// A doubtful area may end up in someone's statistics, so it comes before a peak that was not found.
const byUrgency = (a, b) => (a.area === null) - (b.area === null);

function readCompound(block) {
  const compound = JSON.parse(block.textContent);
  compound.peaks = compound.peaks.map(values => {
    const peak = Object.fromEntries(FIELDS.map((field, at) => [field, values[at]]));
    return Object.assign(peak, { run: study.runs[peak.run], compound });
  }).sort((a, b) => a.run.place - b.run.place);
  compound.flagged = compound.peaks.filter(peak => peak.flag).sort(byUrgency);
  compound.doubtful = compound.flagged.filter(peak => peak.area !== null).length;
  compound.median = findMedian(compound.peaks.map(peak => peak.area).filter(area => area !== null));
  return compound;
}

const study = JSON.parse(find("#study").textContent);
const runs = study.runs.slice().sort((a, b) => a.group - b.group);
runs.forEach((run, place) => Object.assign(run, { place, colour: study.groups[run.group].colour }));
const compounds = [...document.querySelectorAll("script.compound")].map(readCompound);
let listed = compounds, ranked = [], opened = null, findCell = null, mostRows = ROWS_AT_A_TIME;

// A picture is drawn when it nears the screen, so that 40,000 traces do not hold up the page.
const watcher = new IntersectionObserver(entries => entries.filter(entry => entry.isIntersecting).forEach(entry => {
  watcher.unobserve(entry.target);
  entry.target.draw();
}), { rootMargin: "300px" });

function makeFigure(title, note, flag, draw) {
  const canvas = make("canvas", { draw: () => draw(canvas) });
  watcher.observe(canvas);
  return make("figure", { className: flag ? "flagged" : "" }, make("h3", { title }, title), make("p", {}, note), canvas,
    make("p", { className: "flag" }, flag || ""));
}

function replaceFigures(grid, figures) {
  grid.querySelectorAll("canvas").forEach(canvas => watcher.unobserve(canvas));
  grid.replaceChildren(...figures);
}

function countFlags(peaks) {
  const counts = new Map();
  for (const kind of peaks.flatMap(peak => peak.flag.split("; "))) counts.set(kind, (counts.get(kind) || 0) + 1);
  return [...counts].sort((a, b) => b[1] - a[1]);
}

const describePeak = peak => peak.area === null ? "no area" : `area ${formatSize(peak.area)} at ${peak.apex.toFixed(2)} min`
  + (peak.ppm === null ? "" : `, ${peak.ppm.toFixed(1)} ppm`)
  + (peak.background >= 5 ? `, ${peak.background}% background` : "");

function openCompound(compound, chosen) {
  opened = compound;
  const span = chooseSpan(compound.peaks), top = find("#same").checked ? chooseTop(compound.peaks, span) : null;
  const peaks = [...compound.flagged, ...compound.peaks.filter(peak => !peak.flag)];
  // Blown up to full height, the noise in a blank would look like peaks.
  const least = findMedian(peaks.map(peak => peak.height).filter(Boolean)) / 4;
  const figures = peaks.map(peak => makeFigure(
    peak.run.name + (study.column ? ` (${study.groups[peak.run.group].name})` : ""), describePeak(peak), peak.flag,
    canvas => drawTraces(canvas, [peak], span, top ?? Math.max(chooseTop([peak], span), peak.area === null ? least : 0))));
  find("dialog h2").textContent = compound.name;
  replaceFigures(find("#runs"), figures);
  if (!find("dialog").open) find("dialog").showModal();
  find("dialog").scrollTop = 0;
  figures[peaks.indexOf(chosen)]?.classList.add("chosen");
  figures[peaks.indexOf(chosen)]?.scrollIntoView({ block: "center" });
}

function stepCompound(step) {
  const compound = ranked[ranked.indexOf(opened) + step];
  if (compound) openCompound(compound);
}

function showFlagged() {
  const kind = find("#kinds").value;
  const peaks = listed.flatMap(compound => compound.flagged).sort(byUrgency)
    .filter(peak => !kind || peak.flag.split("; ").includes(kind));
  find("#flagged tbody").replaceChildren(...peaks.slice(0, mostRows).map(peak => make(
    "tr", { onclick: () => openCompound(peak.compound, peak) },
    ...[peak.compound.name, peak.run.name, peak.flag, formatSize(peak.area), formatFixed(peak.apex, 2),
      formatFixed(peak.expected, 2), formatFixed(peak.ppm, 1)].map(text => make("td", {}, text)))));
  find("#flagged").hidden = !peaks.length;
  find("#more").hidden = peaks.length <= mostRows;
  find("#more").textContent = `Show more than the first ${mostRows}`;
}

function makePanel(compound) {
  const { peaks, flagged } = compound, found = peaks.filter(peak => peak.area !== null).length;
  const note = `${compound.mz === null ? "" : `m/z ${compound.mz.toFixed(4)}, `}found in ${found} of ${count(peaks.length, "run")}`;
  const flags = countFlags(flagged).map(([kind, number]) => `${kind} (${number})`).join(", ");
  const figure = makeFigure(compound.name, note, flags, canvas => {
    const span = chooseSpan(peaks);
    // The groups take turns, so that the last does not paint over the others.
    const mixed = peaks.slice().sort((a, b) => a.run.place * 0.618 % 1 - b.run.place * 0.618 % 1);
    drawTraces(canvas, mixed, span, chooseTop(peaks, span));
  });
  const open = () => openCompound(compound);
  return Object.assign(figure, { tabIndex: 0, onclick: open, onkeypress: event => event.key === "Enter" && open() });
}

function showCompounds() {
  const wanted = find("#search").value.trim().toLowerCase();
  listed = compounds.filter(compound => compound.name.toLowerCase().includes(wanted));
  ranked = listed.slice().sort((a, b) => b.doubtful - a.doubtful || b.flagged.length - a.flagged.length);
  const flagged = listed.flatMap(compound => compound.flagged);
  find("#kinds").replaceChildren(
    new Option(`${flagged.length.toLocaleString("en")} of ${count(listed.length * runs.length, "row")} flagged`, ""),
    ...countFlags(flagged).map(([kind, number]) => new Option(`${kind} (${number.toLocaleString("en")})`, kind)));
  showFlagged();
  findCell = drawHeatMap(find("#heat-head"), find("#heat"), listed, runs);
  replaceFigures(find("#panels"), ranked.map(makePanel));
}

function showTip(event) {
  const peak = findCell(event.offsetX, event.offsetY), tip = find("#tip");
  tip.hidden = !peak;
  if (!peak) return;
  tip.textContent = [peak.compound.name, peak.run.name, describePeak(peak), peak.flag].filter(Boolean).join("\n");
  tip.style.left = `${Math.min(event.clientX + 14, innerWidth - tip.offsetWidth - 20)}px`;
  tip.style.top = `${Math.min(event.clientY + 14, innerHeight - tip.offsetHeight)}px`;
}

const makeKey = (colour, text) => make("span", { style: "margin-right: .8em; display: inline-block" }, makeSwatch(colour), text);
find("#legend").append(study.column ? `${study.column}: ` : "", ...study.groups.map(group => makeKey(group.colour, group.name)));
find("#scale").append(...[[1 / 8, "⅛ or less"], [1 / 2, "½"], [1, "the same"], [2, "twice"], [8, "8 times or more"]]
  .map(([ratio, text]) => makeKey(colourRatio(ratio), text)), makeKey(NOT_FOUND, "not found."));
find("#search").oninput = showCompounds;
find("#kinds").onchange = showFlagged;
find("#more").onclick = () => { mostRows *= 2; showFlagged(); };
find("#same").onchange = () => openCompound(opened);
find("#previous").onclick = () => stepCompound(-1);
find("#next").onclick = () => stepCompound(1);
find("#close").onclick = () => find("dialog").close();
find("dialog").onkeydown = event => {
  const step = { ArrowLeft: -1, ArrowRight: 1 }[event.key];
  if (step) stepCompound(step);
};
find("#heat").onmousemove = showTip;
find("#heat").onmouseleave = () => { find("#tip").hidden = true; };
find("#heat").onclick = event => {
  const peak = findCell(event.offsetX, event.offsetY);
  if (peak) openCompound(peak.compound, peak);
};
onbeforeprint = () => document.querySelectorAll("#panels canvas").forEach(canvas => canvas.draw());
showCompounds();
