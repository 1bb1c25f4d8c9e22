import { assertEquals } from "@std/assert";
import { launchBrowser, noBrowser } from "./browser.ts";

Deno.test(
  "a page's errors are seen by the test that opened it",
  { ignore: noBrowser },
  async () => {
    const script = `<script>console.error("logged"); throw new Error("thrown")</script>`;
    await using browser = await launchBrowser();
    const page = await browser.open(`data:text/html,${script}`);
    assertEquals(page.errors.toSorted(), ["logged", "thrown"]);
  },
);
