import { type BrowserContextOptions, chromium, type Locator } from "playwright-core";
import { lacks } from "../support/tools.ts";

/** For a test's `ignore`. */
export const noBrowser = lacks("chromium", "chromium");

export const PHONE = { viewport: { width: 360, height: 640 }, isMobile: true, hasTouch: true };

/** Resolves once one of these elements has the text. */
export const shows = (place: Locator, text: string | RegExp) =>
  place.filter({ hasText: text }).first().waitFor();

/** Starts the system's Chromium. Disposing of it closes its pages too. */
export async function launchBrowser() {
  const { stdout } = await new Deno.Command("which", { args: ["chromium"] }).output();
  const browser = await chromium.launch({
    executablePath: new TextDecoder().decode(stdout).trim(),
  });
  return {
    /** A page with storage of its own. `errors` gathers what its scripts throw or log as errors. */
    async open(url: string | URL, options?: BrowserContextOptions) {
      const page = await browser.newPage(options);
      const errors: string[] = [];
      page.on("pageerror", (error) => errors.push(error.message));
      page.on("console", (message) => message.type() === "error" && errors.push(message.text()));
      await page.goto(String(url));
      return Object.assign(page, { errors });
    },
    [Symbol.asyncDispose]: () => browser.close(),
  };
}
