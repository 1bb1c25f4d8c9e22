// The page's files. They are made from modules, since a package from JSR has no files to read.
//
// The script is the source of the functions that the modules below export, which Deno gives without
// their types. So those modules hold nothing but exported functions, and import only each other.

import * as activity from "./activity.ts";
import * as actors from "./actors.ts";
import * as app from "./app.ts";
import * as cores from "./cores.ts";
import * as delays from "./delays.ts";
import * as dom from "./dom.ts";
import * as entities from "./entities.ts";
import * as findings from "./findings.ts";
import * as format from "./format.ts";
import * as incidents from "./incidents.ts";
import * as parts from "./parts.ts";
import { STYLE } from "./style.ts";
import * as workflows from "./workflows.ts";

const SCRIPT = [
  dom,
  format,
  parts,
  delays,
  findings,
  cores,
  entities,
  workflows,
  actors,
  activity,
  incidents,
  app,
]
  .flatMap((module) => Object.values(module)).join("\n") + `\n${app.start.name}();\n`;

const PAGE = `<!doctype html>
<html lang="en">
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>Troupe inspector</title>
<link rel="icon" href="icon.svg">
<link rel="stylesheet" href="page.css">
<script type="module" src="page.js"></script>
<noscript>The inspector needs JavaScript.</noscript>
<div id="app"></div>
</html>
`;

const ICON = `<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 24 24">
<rect width="24" height="24" rx="6" fill="#4f5bd5"/>
<path d="M7 16.5l5-9 5 9" fill="none" stroke="#fff" stroke-width="1.5"/>
<g fill="#fff"><circle cx="12" cy="7.5" r="2.7"/><circle cx="7" cy="16.5" r="2.7"/>
<circle cx="17" cy="16.5" r="2.7"/></g>
</svg>
`;

/** By path. */
export const ASSETS: ReadonlyMap<string, { readonly type: string; readonly text: string }> =
  new Map([
    ["/", { type: "text/html", text: PAGE }],
    ["/page.js", { type: "text/javascript", text: SCRIPT }],
    ["/page.css", { type: "text/css", text: STYLE }],
    ["/icon.svg", { type: "image/svg+xml", text: ICON }],
  ]);
