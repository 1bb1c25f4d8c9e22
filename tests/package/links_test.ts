import { assert, assertEquals } from "@std/assert";
import { existsSync } from "node:fs";
import { filesUnder, ROOT } from "./package.ts";

function proseOf(page: URL): string {
  return Deno.readTextFileSync(page).replaceAll(/^ *```[^]*?^ *```$/gm, "");
}

/** As GitHub and JSR make them. */
function anchorsOf(page: URL): string[] {
  return [...proseOf(page).matchAll(/^#+ (.+)$/gm)]
    .map(([, title]) => `#${title.toLowerCase().replaceAll(/[^\w -]/g, "").replaceAll(" ", "-")}`)
    .map((anchor, index, all) => {
      const repeats = all.slice(0, index).filter((each) => each === anchor).length;
      return repeats === 0 ? anchor : `${anchor}-${repeats}`;
    });
}

Deno.test("every link in the README and the manual leads to a file, and to its heading", () => {
  const links = ["README.md", ...filesUnder(["docs"], ".md")].flatMap((page) =>
    [...proseOf(new URL(page, ROOT)).matchAll(/\]\(([^):]+)\)/g)].map(([, to]) => ({ page, to }))
  );
  assert(links.length > 50);
  const broken = links.filter(({ page, to }) => {
    const url = new URL(to, ROOT + page);
    return !existsSync(url) || (url.hash !== "" && !anchorsOf(url).includes(url.hash));
  });
  assertEquals(broken, []);
});
