// A participant's charts. Their data holds numbers, dates and the server's own words: never a user's text.
"use strict";

const DAY_MS = 86_400_000;
const pageStyle = getComputedStyle(document.body);
const colour = (name) => pageStyle.getPropertyValue(`--${name}`).trim();
const whole = (value) => (Math.abs(value) < 1 ? Number(value.toPrecision(2)) : Math.round(value)).toLocaleString("en-GB");
const moved = (date, days) => new Date(Date.parse(date) + days * DAY_MS).toISOString().slice(0, 19);
const named = (date) => new Date(date).toLocaleDateString("en-GB", { weekday: "short", day: "numeric", month: "short", year: "numeric", timeZone: "UTC" });
const clock = (minute) => [Math.floor(minute / 60) % 24, minute % 60].map((part) => String(part).padStart(2, "0")).join(":");
const hatched = (shape) => ({ color: "#fff", line: { width: 0 }, pattern: { shape, size: 5, solidity: 0.22, fgcolor: colour("missing"), bgcolor: "#fff" } });
const cross = () => ({ symbol: "x-thin", size: 6, line: { color: colour("unworn"), width: 1.8 } });
const HOURS = { tickvals: [0, 6, 12, 18, 24], ticktext: ["00:00", "06:00", "12:00", "18:00", "24:00"] };

function axis(more) {
  return { gridcolor: "#edf0f3", linecolor: colour("line"), zeroline: false, fixedrange: true, automargin: true, ...more };
}

function draw(element, traces, layout) {
  const shared = {
    font: { family: pageStyle.fontFamily, size: 12, color: colour("quiet") },
    margin: { l: 8, r: 8, t: 22, b: 8 },
    plot_bgcolor: "rgba(0,0,0,0)",
    barmode: "overlay",
    showlegend: false,
    hovermode: "closest",
    hoverlabel: { bgcolor: "#fff", bordercolor: colour("edge"), align: "left", font: { color: colour("ink") } },
    legend: { orientation: "h", x: 0, y: 1.02, yanchor: "bottom", itemclick: false, itemdoubleclick: false },
  };
  const hovering = traces.map((trace) => ({ hoverinfo: "text", ...trace }));
  return Plotly.newPlot(element, hovering, { ...shared, ...layout }, { displayModeBar: false, responsive: true, showTips: false });
}

function dayTraces({ days, title, from_zero: fromZero }) {
  const values = days.map((day) => day.value).filter((value) => value !== null);
  const top = 1.05 * (Math.max(0, ...values) || 1);
  // A heart rate moves by a few beats, which bars from zero would hide. It is drawn as dots.
  const bottom = fromZero ? 0 : Math.min(top, ...values) - Math.min(3, top / 20);
  const words = (day) =>
    [named(day.date), day.words, day.wear_minutes ? `Worn ${(day.wear_minutes / 60).toFixed(1)} hours` : "", day.value === null ? "" : `${title}: ${whole(day.value)}`]
      .filter(Boolean)
      .join("<br>");
  const trace = (name, chosen, height, more) => {
    const these = days.filter(chosen);
    return { name, x: these.map((day) => day.date), y: these.map(height), hovertext: these.map(words), ...more };
  };
  const form = (marker) => (fromZero ? { type: "bar", width: 0.8 * DAY_MS, marker } : { mode: "markers", marker: { ...marker, symbol: "square", size: 5 } });
  const bars = (name, chosen, marker) => trace(name, (day) => day.value > 0 && chosen(day), (day) => day.value, form(marker));
  const points = (name, chosen, marker) => trace(name, chosen, () => bottom, { mode: "markers", cliponaxis: false, marker });
  const plain = (state) => (day) => day.state === state && !day.mark;
  const gaps = (name, height, yaxis) => trace(name, (day) => day.state === "missing", () => height, { type: "bar", width: DAY_MS, marker: hatched("/"), yaxis });
  return {
    extent: [bottom, top],
    traces: [
      gaps("missing", top, "y"),
      trace("excused", (day) => day.state === "excused", () => top, { type: "bar", width: DAY_MS, marker: { color: colour("excused"), line: { width: 0 } } }),
      bars("valid", plain("valid"), { color: colour("valid"), line: { width: 0 } }),
      bars("short", plain("short"), { color: colour("short"), line: { color: colour("valid"), width: 0.6 } }),
      bars("unfinished", plain("unfinished"), { color: "#fff", line: { color: colour("quiet"), width: 0.8 } }),
      bars("marked", (day) => day.mark, { color: colour("marked"), line: { color: "#6d2650", width: 1 } }),
      points("zero", (day) => day.value === 0, { color: "#fff", size: 6, line: { color: colour("ink"), width: 1.2 } }),
      points("unworn", (day) => day.state === "unworn", cross()),
      gaps("missing wear", 25, "y2"),
      trace("wear", (day) => day.wear_minutes > 0, (day) => day.wear_minutes / 60, { type: "bar", width: 0.8 * DAY_MS, yaxis: "y2", marker: { color: "#9fb0bf", line: { width: 0 } } }),
    ],
  };
}

function windowTraces(windows, lengths) {
  const looks = {
    none: { symbol: "circle", size: 5, color: colour("edge") },
    untested: { symbol: "line-ns", size: 6, line: { color: colour("missing"), width: 1 } },
    rising: { symbol: "triangle-up", size: 11, color: colour("blue") },
    falling: { symbol: "triangle-down", size: 11, color: colour("unworn") },
  };
  const result = (w) =>
    w.direction === "untested"
      ? `Not tested: ${w.reason}`
      : `${{ none: "No trend", rising: "Rising", falling: "Falling" }[w.direction]}, ${Number(w.slope.toPrecision(3))} a day<br>p = ${w.p.toPrecision(2)}; adjusted over the study, ${w.p_adjusted.toPrecision(2)}`;
  return Object.entries(looks).flatMap(([direction, marker]) => {
    const these = windows.filter((w) => w.direction === direction);
    const lane = (w) => lengths.indexOf(w.days);
    const hovertext = these.map((w) => `${named(w.start)} to ${named(w.end)}<br>${result(w)}`);
    const ends = { name: direction, mode: "markers", yaxis: "y3", x: these.map((w) => w.end), y: these.map(lane), marker, hovertext };
    if (direction === "none" || direction === "untested") return [ends];
    const x = these.flatMap((w) => [w.start, w.end, null]);
    const y = these.flatMap((w) => [lane(w), lane(w), null]);
    return [{ mode: "lines", yaxis: "y3", x, y, opacity: 0.35, line: { color: marker.color, width: 4 }, hoverinfo: "skip" }, ends];
  });
}

function alarmShapes(alarm, last) {
  const upright = { yref: "paper", y0: 0, y1: 1 };
  return [
    { ...upright, type: "rect", x0: moved(alarm.onset, -0.5), x1: moved(alarm.recovered ?? last, 0.5), layer: "below", fillcolor: "rgba(230,159,0,0.14)", line: { width: 0 } },
    { ...upright, type: "line", x0: alarm.date, x1: alarm.date, line: { color: colour("red"), width: 1.5, dash: "dash" } },
  ];
}

async function timeline(element, data) {
  const [first, last] = [data.days[0].date, data.days.at(-1).date];
  const lengths = [...new Set(data.windows.map((w) => w.days))].sort((a, b) => a - b);
  const { traces, extent } = dayTraces(data);
  const floor = lengths.length ? 0.2 : 0;
  const range = (days) => [moved(last, 0.7 - (days || Math.max(data.days.length, 14) + 0.4)), moved(last, 0.7)];
  const label = (alarm) => ({ x: alarm.date, y: 1, yref: "paper", yanchor: "bottom", showarrow: false, text: "Alarm", font: { color: colour("red") } });
  await draw(element, [...traces, ...windowTraces(data.windows, lengths)], {
    // Dragging would trap a finger that only means to scroll.
    dragmode: matchMedia("(pointer: coarse)").matches ? false : "zoom",
    xaxis: axis({ type: "date", anchor: lengths.length ? "y3" : "y2", range: range(0), fixedrange: false, showgrid: false, ticks: "outside", tickangle: 0,
      tickformatstops: [{ dtickrange: [null, "M1"], value: "%-d %b\n%Y" }, { dtickrange: ["M1", null], value: "%b\n%Y" }] }),
    yaxis: axis({ domain: [floor + 0.17, 1], range: extent, tickformat: ",~f", nticks: 6 }),
    yaxis2: axis({ domain: [floor + 0.02, floor + 0.12], range: [0, 25], tickvals: [12], ticktext: ["Worn"], showgrid: false }),
    yaxis3: axis({ domain: [0, lengths.length ? 0.18 : 0.01], range: [lengths.length - 0.4, -0.6], tickvals: lengths.map((_, lane) => lane), ticktext: lengths.map((days) => `${days} days`), visible: lengths.length > 0 }),
    shapes: data.alarms.flatMap((alarm) => alarmShapes(alarm, last)),
    annotations: data.alarms.map(label),
  });
  const buttons = [...document.querySelectorAll("[data-spans] button")];
  const show = (chosen) => {
    buttons.forEach((button) => button.setAttribute("aria-pressed", button === chosen));
    return Plotly.relayout(element, { "xaxis.range": range(Number(chosen.dataset.days)) });
  };
  buttons.forEach((button) => button.addEventListener("click", () => show(button)));
  buttons[0].parentElement.hidden = data.days.length <= 28;
  // Start with bars that are wide enough to tell apart.
  await show(data.days.length <= 91 || element.clientWidth / data.days.length >= 1.5 ? buttons[2] : buttons[1]);
}

function rhythm(element, { unit, lines }) {
  const traces = lines.map(({ title, days, hours }) => ({
    name: `${title} (${days})`,
    mode: "lines",
    x: hours.map((_, hour) => hour + 0.5),
    y: hours,
    hovertext: hours.map((value, hour) => `${title}, ${clock(60 * hour)} to ${clock(60 * hour + 60)}<br>${unit}: ${whole(value)}`),
    line: title === "Weekdays" ? { color: colour("valid"), width: 2.5 } : { color: colour("second"), width: 2.5, dash: "dot" },
  }));
  return draw(element, traces, { showlegend: true, xaxis: axis({ range: [0, 24], ...HOURS }), yaxis: axis({ rangemode: "tozero", tickformat: ",~f" }) });
}

function bouts(element, data) {
  // Kinds differ in thickness too, so that one inside another stays visible.
  const looks = { sedentary: ["#e3dac8", 0.85], awake: ["#d3dae1", 0.85], "heart-rate": [colour("second"), 0.85], counts: ["#009e73", 0.6], cadence: ["#0b5f94", 0.4] };
  const lying = { type: "bar", orientation: "h" };
  const traces = Object.entries(looks).flatMap(([kind, [color, thickness]]) => {
    const these = data.bouts.filter((bout) => bout.kind === kind);
    const hovertext = these.map((bout) => `${named(bout.date)}<br>${bout.title} from ${clock(bout.start)}, ${bout.minutes} minutes`);
    const places = { y: these.map((bout) => bout.date), base: these.map((bout) => bout.start / 60), x: these.map((bout) => bout.minutes / 60) };
    return these.length ? [{ ...lying, ...places, name: these[0].title, width: thickness * DAY_MS, marker: { color, line: { width: 0 } }, hovertext }] : [];
  });
  const absent = (state, x, more) => {
    const these = data.days.filter((day) => day.state === state);
    const hovertext = these.map((day) => `${named(day.date)}<br>${day.words}`);
    return these.length ? [{ name: these[0].words, y: these.map((day) => day.date), x: these.map(() => x), hovertext, ...more }] : [];
  };
  const excused = absent("excused", 24, { ...lying, width: DAY_MS, opacity: 0.6, marker: { color: colour("excused"), line: { width: 0 } } });
  const gaps = [...excused, ...absent("missing", 24, { ...lying, width: DAY_MS, marker: hatched("/") }), ...absent("unworn", 12, { mode: "markers", marker: cross() })];
  const range = [moved(data.days.at(-1).date, 0.6), moved(data.days[0].date, -0.6)];
  return draw(element, [...traces, ...gaps], {
    showlegend: true,
    xaxis: axis({ range: [0, 24], showgrid: true, ...HOURS }),
    yaxis: axis({ type: "date", range, tickformat: "%-d %b", tick0: data.days[0].date, dtick: (data.days.length > 10 ? 7 : 1) * DAY_MS, showgrid: false }),
  });
}

for (const element of document.querySelectorAll("[data-chart]")) {
  const data = JSON.parse(element.firstElementChild.textContent);
  ({ timeline, rhythm, bouts })[element.dataset.chart](element, data).then(() => element.classList.add("drawn"));
}
