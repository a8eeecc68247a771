// Drawing traces and the heat map on canvases. page.js decides what is drawn, and when.
"use strict";

const INK = "#1c2530", FAINT = "#5b6773", NOT_FOUND = "#b4b9bf", FONT = "11px system-ui, sans-serif";
const MOST_PIXELS = 16000; // Browsers refuse a canvas with a longer side.

const formatSize = value => value === null ? "" : value ? value.toExponential(2).replace("e+", "e") : "0";
const formatFixed = (value, digits) => value === null ? "" : value.toFixed(digits);
const findLargest = values => values.reduce((a, b) => Math.max(a, b), -Infinity);
const findSmallest = values => values.reduce((a, b) => Math.min(a, b), Infinity);
const findMedian = values => values.length ? Float64Array.from(values).sort()[(values.length - 1) >> 1] / 2
  + Float64Array.from(values).sort()[values.length >> 1] / 2 : null;

function prepareCanvas(canvas, width, height) {
  const ratio = Math.min(devicePixelRatio, MOST_PIXELS / Math.max(width, height));
  canvas.width = width * ratio;
  canvas.height = height * ratio;
  const pen = canvas.getContext("2d");
  pen.scale(ratio, ratio);
  pen.font = FONT;
  return pen;
}

// The [time, intensity] pairs of a peak's trace. The inverse of pack_trace() in packing.py.
function unpackTrace(peak) {
  if (!peak.trace) return [];
  const [from, to, top, text] = peak.trace, bytes = atob(text), points = [];
  for (let at = 0; at < bytes.length; at += 3) {
    const bits = bytes.charCodeAt(at) << 16 | bytes.charCodeAt(at + 1) << 8 | bytes.charCodeAt(at + 2);
    points.push([from + (bits >> 12) / 4095 * (to - from), ((bits & 4095) / 4095) ** 2 * top]);
  }
  return points;
}

// The times to show: every integrated region and expected time, with a margin. Without a peak, all that there is.
function chooseSpan(peaks) {
  const found = peaks.filter(peak => peak.start !== null);
  const times = found.length
    ? [...found.flatMap(peak => [peak.start, peak.end]), ...peaks.map(peak => peak.expected)]
    : peaks.flatMap(peak => peak.trace ? peak.trace.slice(0, 2) : [peak.expected]);
  const known = times.filter(time => time !== null);
  if (!known.length) return [0, 1];
  const margin = found.length ? 0.6 * findMedian(found.map(peak => peak.end - peak.start)) : 0;
  return [findSmallest(known) - (margin || 0.005), findLargest(known) + (margin || 0.005)];
}

// The intensity at the top of a picture. A much taller neighbour is cut off, so that it does not flatten the peak.
function chooseTop(peaks, [from, to]) {
  const points = peaks.flatMap(unpackTrace).filter(([time]) => time >= from && time <= to);
  const tallest = findLargest(points.map(point => point[1])), height = findLargest(peaks.map(peak => peak.height));
  return Math.max(height > 0 ? Math.min(Math.max(tallest, height), 2 * height) : tallest, 0);
}

function drawTraces(canvas, peaks, span, top) {
  const width = canvas.clientWidth, height = canvas.clientHeight, pen = prepareCanvas(canvas, width, height);
  const [from, to] = span, floor = height - 17, ceiling = 15;
  const x = time => (time - from) / (to - from) * width, y = value => floor - value / (top || 1) * (floor - ceiling);
  const follow = points => { pen.beginPath(); points.forEach(([time, value]) => pen.lineTo(x(time), y(value))); };
  pen.save();
  pen.rect(0, ceiling - 2, width, height);
  pen.clip();
  for (const peak of peaks) {
    const points = unpackTrace(peak);
    pen.strokeStyle = pen.fillStyle = peak.run.colour;
    if (peak.start !== null && peak.trace) {
      const slack = (peak.trace[1] - peak.trace[0]) / 2000; // Times were rounded for the page.
      const inside = points.filter(([time]) => time >= peak.start - slack && time <= peak.end + slack);
      follow([[peak.start, 0], ...inside, [peak.end, 0]]);
      pen.globalAlpha = Math.max(0.3 / peaks.length ** 0.75, 0.008);
      pen.fill();
      pen.globalAlpha = 0.8; // Ticks under the axis show bounds that lie where the trace is low.
      for (const time of [peak.start, peak.end]) pen.fillRect(x(time) - 0.5, floor - 4, 1, 8);
    }
    pen.globalAlpha = peaks.length > 20 ? 0.45 : 1;
    pen.lineWidth = peaks.length > 20 ? 0.7 : 1.2;
    follow(points);
    pen.stroke();
  }
  pen.restore();
  pen.fillStyle = FAINT;
  pen.fillRect(0, floor, width, 0.6);
  pen.fillText(top ? formatSize(top) : peaks.some(peak => peak.trace) ? "no signal" : "no scans", 0, 10);
  pen.textAlign = "center";
  const power = 10 ** Math.floor(Math.log10((to - from) / 6));
  const step = power * [1, 2, 5, 10].find(factor => (to - from) / (factor * power) <= 6.01);
  for (let tick = Math.ceil(from / step); tick * step <= to; tick++) {
    const place = x(tick * step);
    if (place > 12 && place < width - 12) pen.fillText(+(tick * step).toPrecision(7), place, height - 2);
  }
  pen.strokeStyle = INK;
  pen.setLineDash([4, 3]);
  for (const time of new Set(peaks.map(peak => peak.expected).filter(time => time !== null))) {
    follow([[time, 0], [time, top || 1]]);
    pen.stroke();
  }
}

// Blue at an eighth of the median and below, through nearly white, to red at eight times.
function colourRatio(ratio) {
  const share = Math.max(-1, Math.min(1, Math.log2(ratio) / 3 || 0)), end = share < 0 ? [33, 102, 172] : [178, 24, 43];
  return `rgb(${end.map(value => Math.round(244 + Math.abs(share) * (value - 244)))})`;
}

function fitText(pen, text, room) {
  if (pen.measureText(text).width <= room) return text;
  let keep = Math.min(text.length >> 1, 40); // Names often differ only at their ends, so the middle goes.
  const cut = () => `${text.slice(0, keep)}…${text.slice(-keep)}`;
  while (keep > 1 && pen.measureText(cut()).width > room) keep--;
  return cut();
}

// A row for each compound and a column for each run. Returns a function that finds the peak at a point.
function drawHeatMap(head, body, compounds, runs) {
  const left = 180, room = body.parentNode.clientWidth - left - 20, tall = 15;
  const wide = Math.max(3, Math.min(44, Math.floor(room / runs.length))), hasNames = wide >= 11;
  const prepare = (canvas, height) => {
    const width = left + wide * runs.length;
    Object.assign(canvas.style, { width: `${width}px`, height: `${height}px` });
    return prepareCanvas(canvas, width, height);
  };
  const longest = findLargest(runs.map(run => run.name.length));
  const above = hasNames ? Math.min(130, 12 * longest + 6) : 0, gap = wide > 6 ? 1 : 0;
  let pen = prepare(head, above + 10);
  runs.forEach((run, at) => {
    pen.fillStyle = run.colour;
    pen.fillRect(left + at * wide, above, wide, 8);
    if (!hasNames) return;
    pen.save();
    pen.translate(left + (at + 0.5) * wide + 4, above - 3);
    pen.rotate(-Math.PI / 2);
    pen.fillStyle = INK;
    pen.fillText(fitText(pen, run.name, above - 4), 0, 0);
    pen.restore();
  });
  pen = prepare(body, tall * compounds.length);
  pen.textAlign = "right";
  compounds.forEach((compound, row) => {
    pen.fillStyle = INK;
    pen.fillText(fitText(pen, compound.name, left - 8), left - 6, row * tall + 11);
    for (const peak of compound.peaks) {
      const x = left + peak.run.place * wide;
      pen.fillStyle = peak.area === null ? NOT_FOUND : colourRatio(peak.area / compound.median);
      pen.fillRect(x, row * tall, wide - gap, tall - 1);
      pen.fillStyle = INK;
      if (peak.flag && peak.area !== null) pen.fillRect(x + (wide - gap) / 2 - 1.5, row * tall + 5.5, 3, 3);
    }
  });
  return (x, y) => compounds[Math.floor(y / tall)]?.peaks.find(peak => peak.run.place === Math.floor((x - left) / wide));
}
