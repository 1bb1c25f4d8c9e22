import { assertEquals } from "@std/assert";
import type { Actor, ActorBase, SpawnParameters } from "@troupe/actors";
import type { PoolParameters } from "@troupe/actors/patterns";
import { pathToFileURL } from "node:url";
import { projectPath } from "../support/process.ts";
import { checkOutRelease, RELEASES } from "../support/release.ts";
import { tempDir } from "../support/temp_dir.ts";
import { exportsOf, listApi } from "./api.ts";

// What the listing cannot show. These stop compiling if it changes.
[] satisfies SpawnParameters<[]>;
[] satisfies PoolParameters<[]>;
((Base: abstract new () => Actor) => Base) satisfies (Base: never) => ActorBase;

Deno.test("the public API is the one in api.txt", async () => {
  assertEquals(
    await listApi(),
    await Deno.readTextFile(projectPath("api.txt")),
    "What is public stays supported. If this change breaks no user, run `deno task api`",
  );
});

for (const number of RELEASES) {
  Deno.test(`every line of the api.txt of ${number} is still there, in its order`, async () => {
    using release = await checkOutRelease(number);
    const released = (await Deno.readTextFile(`${release.path}/api.txt`)).split("\n");
    const lines = (await Deno.readTextFile(projectPath("api.txt"))).split("\n");
    let at = 0;
    const missing = released.filter(Boolean).filter((line) => {
      const found = lines.indexOf(line, at);
      if (found >= 0) at = found + 1;
      return found < 0;
    });
    assertEquals(missing, []);
  });
}

Deno.test("the listing gives a declaration as it was written", async () => {
  const declarations = [
    "function a<T extends object = never>(x: T[], y?: 1 | true, ...z: [string, 2?]): Promise<T>",
    "type b<T> = { readonly [K in keyof T as K & string]-?: T[K] extends (infer U)[] ? U : never }",
    'type c = { readonly [key: string]: typeof a; x?: new (y: "z") => void; get y(): this }',
  ];
  using dir = tempDir();
  const url = pathToFileURL(`${dir.path}/mod.ts`);
  await Deno.writeTextFile(url, declarations.map((each) => `export ${each};`).join("\n"));
  assertEquals([...(await exportsOf(url.href)).values()], declarations);
});
