// Draws a report as bars, one panel for each workload. The picture has no background, and its
// colours are mid-tones that read on both white and black.

import { millions, type Report, type Row } from "./report.ts";

const INK = "#768390";
const OURS = "#2f81f7";
const COLUMNS = 2;
const PANEL_WIDTH = 440;
const LABEL_WIDTH = 104;
const LONGEST_BAR = 260;
const LINE = 18;
const MARGIN = 12;
const CAPTION = [
  "Longer is faster. A bar is the median, and the line under it the range.",
  "Unless pinned, Erlang and CAF place actors themselves, and may keep both ends on one thread.",
];

function text(x: number, y: number, words: string, attributes = ""): string {
  const escaped = words.replace(/[&<>]/g, (character) => `&#${character.charCodeAt(0)};`);
  return `<text x="${x}" y="${y}" ${attributes}>${escaped}</text>`;
}

function panel({ title, unit, results }: Row, x: number, y: number): string[] {
  const most = Math.max(...results.map(({ max }) => max));
  const length = (rate: number) => Math.max(Math.round(rate / most * LONGEST_BAR), 1);
  const left = x + LABEL_WIDTH;
  const bars = results.toSorted((a, b) => b.median - a.median).flatMap((result, index) => {
    const base = y + (index + 2) * LINE;
    const colour = `fill="${result.peer === "troupe" ? OURS : INK}"`;
    const [min, median, max] = [result.min, result.median, result.max].map(length);
    return [
      text(left - 8, base, result.label, `text-anchor="end" ${colour}`),
      `<rect x="${left}" y="${base - 11}" width="${median}" height="10" ${colour}/>`,
      `<rect x="${left + min}" y="${base}" width="${max - min}" height="1.5" ${colour}/>`,
      text(left + max + 6, base, millions(result.median), colour),
    ];
  });
  return [text(x, y + LINE, `${title} (M ${unit}/s)`, 'font-weight="bold"'), ...bars];
}

export function drawChart({ machine, workloads }: Report): string {
  const parts: string[] = [];
  let y = 0;
  for (let first = 0; first < workloads.length; first += COLUMNS) {
    const rows = workloads.slice(first, first + COLUMNS);
    parts.push(...rows.flatMap((row, column) => panel(row, MARGIN + column * PANEL_WIDTH, y)));
    y += (Math.max(...rows.map(({ results }) => results.length)) + 2) * LINE;
  }
  for (const line of [...CAPTION, machine]) parts.push(text(MARGIN, y += LINE, line));
  const [width, height] = [COLUMNS * PANEL_WIDTH + MARGIN, y + MARGIN];
  return [
    `<svg xmlns="http://www.w3.org/2000/svg" width="${width}" height="${height}" ` +
    `viewBox="0 0 ${width} ${height}" font-family="Helvetica,Arial,DejaVu Sans,sans-serif" font-size="12" fill="${INK}">`,
    "<title>Rates of Troupe and its peers</title>",
    ...parts,
    "</svg>\n",
  ].join("\n");
}
