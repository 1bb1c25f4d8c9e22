export const STYLE = `
:root {
  color-scheme: light dark;
  --page: light-dark(#f5f6f9, #0e1016);
  --surface: light-dark(#ffffff, #171a23);
  --sunken: light-dark(#eef0f5, #222634);
  --line: light-dark(#e1e4ec, #292e3d);
  --text: light-dark(#1a1d29, #e4e7f0);
  --muted: light-dark(#626a7e, #949cb1);
  --accent: light-dark(#4f5bd5, #939dff);
  --teal: light-dark(#0b7f86, #45c9cf);
  --good: light-dark(#17794a, #56cf92);
  --warn: light-dark(#985a00, #f0b354);
  --bad: light-dark(#c42b3a, #ff8089);
  --mono: ui-monospace, "SF Mono", Menlo, Consolas, "Liberation Mono", monospace;
}
.good, .live { --tone: var(--good); }
.warn, .paused, .stopping, .queues { --tone: var(--warn); }
.bad, .crashed, .disconnected, .stuck .load { --tone: var(--bad); }
.load, .pair { --tone: var(--accent); }
.rate { --tone: var(--teal); }

* { box-sizing: border-box; min-width: 0; margin: 0; padding: 0; }
body {
  background: var(--page);
  color: var(--text);
  font: 14px/1.45 system-ui, -apple-system, "Segoe UI", "Liberation Sans", sans-serif;
  font-variant-numeric: tabular-nums;
  overflow-wrap: anywhere;
}
ol, ul { list-style: none; }
h1 { font-size: 16px; }
h1 span { color: var(--muted); font-weight: 400; }
h2, h3 { font-size: 14px; font-weight: 600; }
header { display: flex; flex-wrap: wrap; align-items: center; gap: 6px 10px; }
code, pre, .id, .error bdi { font: 12px/1.5 var(--mono); }
code { padding: 1px 5px; border-radius: 4px; background: #8882; unicode-bidi: isolate; }
button, input { border: 0; background: none; color: inherit; font: inherit; text-align: inherit; }
button { cursor: pointer; }
:focus-visible { outline: 2px solid var(--accent); outline-offset: 1px; }
html { scroll-padding-top: 80px; }
tr:focus { outline-offset: -2px; background: var(--sunken); }

.note, .id, .empty, .aside, time { color: var(--muted); }
.note, .aside, time { font-size: 13px; }
.id { white-space: nowrap; }
.class { font-weight: 600; }
.name { color: var(--accent); }
.link { user-select: text; }
.link:hover { text-decoration: underline; }
.more { color: var(--accent); font-size: 13px; white-space: nowrap; }
.empty { padding: 14px 16px; }
.chip {
  padding: 1px 8px;
  border-radius: 10px;
  background: color-mix(in srgb, var(--tone) 13%, transparent);
  color: var(--tone);
  font-size: 12px;
  display: inline-block;
  unicode-bidi: isolate;
}
.chip.plain { --tone: var(--muted); }
.choice { display: flex; margin-left: auto; padding: 2px; border-radius: 7px; background: var(--sunken); }
.choice button { padding: 2px 9px; border-radius: 5px; color: var(--muted); font-size: 12.5px; white-space: nowrap; }
.choice [aria-pressed="true"] { background: var(--surface); color: var(--text); box-shadow: 0 1px 2px #0003; }

.banner, main { padding-inline: max(20px, (100% - 1480px) / 2); }
.banner { position: sticky; top: 0; z-index: 2; padding-block: 10px; border-bottom: 1px solid var(--line); background: var(--surface); }
.banner.lost { border-color: var(--bad); background: color-mix(in srgb, var(--bad) 12%, var(--surface)); }
.lost .status { font-weight: 600; }
.past .cards { filter: grayscale(1); }
.banner .note { margin-left: 8px; }
.status { margin-left: auto; color: var(--tone); font-size: 13px; }
.status::before, .findings li::before {
  content: "";
  display: inline-block;
  flex: none;
  width: 8px;
  height: 8px;
  margin-right: 7px;
  border-radius: 50%;
  background: var(--tone);
}
button.plain { width: 72px; padding: 3px 0; border: 1px solid var(--line); border-radius: 6px; font-size: 13px; text-align: center; }
button.plain:hover { background: var(--sunken); }
main, .columns, .columns > div { display: grid; gap: 16px; align-content: start; }
main { padding-block: 16px 32px; }
.columns { grid-template-columns: 3fr 2fr; }

.findings, .panel, .card { border: 1px solid var(--line); border-radius: 10px; background: var(--surface); }
.findings { overflow: hidden; }
.findings li { display: flex; align-items: baseline; gap: 3px; padding: 9px 16px; }
.findings li + li { border-top: 1px solid var(--line); }
.findings li.bad { background: color-mix(in srgb, var(--bad) 9%, transparent); }
.findings strong { color: var(--tone); }

#cores > header { margin-bottom: 8px; padding-left: 2px; }
.cards { display: grid; grid-template-columns: repeat(auto-fit, minmax(min(290px, 100%), 1fr)); gap: 16px; }
.cards.many { grid-template-columns: repeat(auto-fill, minmax(min(230px, 100%), 1fr)); gap: 10px; }
.card { display: grid; align-content: start; gap: 14px; padding: 12px 16px; }
.card.stuck { border-color: var(--bad); }
.card header { flex-wrap: nowrap; justify-content: space-between; white-space: nowrap; }
.card h3 { flex: none; }
.card .chip { overflow: hidden; text-overflow: ellipsis; }
.card footer { color: var(--muted); font-size: 13px; }
.reading { display: grid; grid-template-columns: 80px 1fr; align-items: center; color: var(--muted); font-size: 12px; }
.reading b { display: block; color: var(--text); font-size: 21px; font-weight: 600; line-height: 1.15; }
.chart { position: relative; height: 46px; margin-right: 32px; cursor: crosshair; }
.many .chart { height: 30px; }
.many .card { gap: 6px; padding: 8px 12px; }
.many .reading b { font-size: 16px; }
.chart svg { display: block; width: 100%; height: 100%; overflow: visible; }
.chart svg * { vector-effect: non-scaling-stroke; }
.chart .top { position: absolute; top: -7px; left: calc(100% + 5px); font-size: 10px; white-space: nowrap; }
.chart .grid { stroke: var(--line); }
.chart .cursor { stroke: var(--muted); }
.chart polygon { fill: var(--tone); opacity: 0.14; }
.chart polyline { fill: none; stroke: var(--tone); stroke-width: 1.5; stroke-linejoin: round; }

.panel { overflow: hidden; }
.panel > header { min-height: 46px; padding: 8px 16px; border-bottom: 1px solid var(--line); }
.scroll { max-height: 560px; overflow: auto; }
.aside { margin-top: -1px; padding: 8px 16px; border-top: 1px solid var(--line); }
input { width: 230px; margin-left: auto; padding: 4px 10px; border-radius: 6px; background: var(--sunken); }
input:disabled { opacity: 0.5; }
input::placeholder { color: var(--muted); }

table { width: 100%; border-collapse: collapse; table-layout: fixed; }
th { position: sticky; top: 0; z-index: 1; background: var(--surface); color: var(--muted); font-size: 12px; font-weight: 400; text-align: left; }
th { padding-block: 7px 5px; box-shadow: 0 1px var(--line); white-space: nowrap; }
th:first-child { padding-left: 32px; }
th[aria-sort], th button:hover { color: var(--text); }
th[aria-sort="descending"] button::before { content: "↓ "; }
.number { width: 84px; padding-right: 16px; text-align: right; white-space: nowrap; }
td.none { color: var(--muted); }
td.some { color: var(--warn); font-weight: 600; }
tbody tr:hover { background: var(--sunken); }
.dim .number, .dim .class, .dim .name { color: var(--muted); font-weight: 400; }
.actor { display: flex; padding-left: 10px; }
.about, .actor .more, .actor .note { padding-block: 4px; }
.indent { flex: 0 1 8px; margin-left: 10px; border-left: 1px solid var(--line); }
.toggle { flex: none; width: 22px; height: 28px; text-align: center; }
button.toggle::before {
  content: "";
  display: inline-block;
  width: 6px;
  height: 6px;
  margin: 0 3px 1px 0;
  border: solid var(--muted);
  border-width: 0 1.5px 1.5px 0;
  rotate: -45deg;
}
button.toggle[aria-expanded="true"]::before { margin: 0 1px 3px 0; rotate: 45deg; }

.pair { display: grid; grid-template-columns: repeat(auto-fit, minmax(220px, 1fr)); }
.pair h3 { padding: 8px 16px 0; color: var(--muted); font-size: 12px; font-weight: 400; }
.ranking { display: grid; gap: 8px; padding: 6px 16px 14px; }
.queues { padding-top: 12px; }
.ranking li, .chain li { display: grid; grid-template-columns: 1fr auto; gap: 3px 10px; }
.ranking .label, .ranking .link { max-width: 100%; overflow: hidden; text-overflow: ellipsis; white-space: nowrap; vertical-align: bottom; }
.figure { white-space: nowrap; }
.bar { grid-column: span 2; height: 4px; border-radius: 2px; background: var(--sunken); }
.bar span { display: block; height: 100%; border-radius: 2px; background: var(--tone); }
.chain { padding: 10px 16px; }
.chain + .chain, .incident + .incident { border-top: 1px solid var(--line); }
.chain li + li { position: relative; padding: 3px 0 0 20px; }
.chain li + li::before { content: "↳"; position: absolute; left: 3px; top: 3px; color: var(--muted); }

.incident { display: grid; grid-template-columns: 58px 82px 1fr; align-items: baseline; gap: 2px 10px; padding: 8px 16px; }
.incident time, .incident > span { white-space: nowrap; }
.error bdi { color: var(--bad); white-space: pre-wrap; }
pre { margin-top: 6px; padding: 8px 10px; overflow: auto; border-radius: 6px; background: var(--sunken); }

.entities > header { padding-left: 6px; }
.entities > header .toggle { margin-right: -8px; }
.entities.folded > header { border-bottom: 0; }
.figures { display: grid; grid-template-columns: repeat(3, 1fr); gap: 16px 24px; padding: 16px; }
.figures .chart { height: 36px; }
.troubles, .runs, .run:not(:empty) { border-top: 1px solid var(--line); }
.troubles { --tone: var(--muted); }
.troubles ol { display: grid; gap: 6px; max-height: 240px; padding: 4px 16px 12px; overflow: auto; }
.troubles .empty { padding-top: 4px; }
.runs > header, .keys, .run:not(:empty) { padding: 10px 16px; }
.runs .choice { flex-wrap: wrap; margin-left: 0; }
.keys { display: flex; flex-wrap: wrap; align-items: baseline; gap: 4px; padding-top: 0; }
.keys button { max-width: 240px; padding: 2px 8px; overflow: hidden; border-radius: 6px; color: var(--accent); text-overflow: ellipsis; white-space: nowrap; }
.keys [aria-pressed="true"] { background: var(--sunken); font-weight: 600; }
.run .empty { padding: 4px 0; }
.timeline { margin-top: 4px; }
.timeline li { display: grid; grid-template-columns: 2fr 3fr 64px; align-items: center; gap: 0 16px; padding-block: 3px; --tone: var(--muted); }
.timeline .completed { --tone: var(--good); }
.timeline .failed { --tone: var(--bad); }
.timeline .running { --tone: var(--accent); }
.timeline .waiting { --tone: var(--warn); }
.timeline svg { width: 100%; height: 8px; padding-inline: 4px; overflow: visible; border-radius: 4px; background: var(--sunken); }
.timeline line { stroke: var(--tone); stroke-width: 8; stroke-linecap: round; }
.timeline .figure { text-align: right; }
.timeline .error { grid-column: 1 / -1; }

@media (max-width: 960px) {
  .figures { grid-template-columns: repeat(2, 1fr); }
  .columns { grid-template-columns: 1fr; }
}
@media (max-width: 600px) {
  .banner, main { padding-inline: 10px; }
  .banner .note { order: 1; width: 100%; margin: 0; overflow: hidden; text-overflow: ellipsis; white-space: nowrap; }
  main, .columns, .columns > div, .cards { gap: 10px; }
  .chart { height: 34px; }
  .figures { gap: 10px; }
  .figures .reading { grid-template-columns: 1fr; gap: 4px; }
  .figures .reading b { display: inline; margin-right: 6px; font-size: 16px; }
  .figures .chart { height: 24px; }
  .timeline li { grid-template-columns: 1fr 52px; }
  .timeline li > div { grid-column: 1 / -1; }
  input { width: 100%; font-size: 16px; }
  .number { width: 62px; padding-right: 10px; }
  .number:nth-child(2) { width: 40px; }
  .actor { padding-left: 4px; }
  h1 span, .spare { display: none; }
  .incident { grid-template-columns: auto 1fr; }
  .incident > div { grid-column: span 2; }
}
`;
