/** A block of TypeScript in the manual or in JSDoc. */
export interface Example {
  /** `file:line` of its opening fence. */
  place: string;
  source: string;
  /** What follows `ts` on that fence. */
  flag: string | undefined;
  /** The `text` block that directly follows it, if any. */
  output: string | undefined;
}

/** Blanks all but the text of JSDoc comments, so that line numbers stay. */
function jsDocOf(source: string): string {
  return source.split("\n").map((line) => line.match(/^\s*\*(?: (.*))?$/)?.[1] ?? "").join("\n");
}

/** The examples in a Markdown file, or in the JSDoc of a source file. */
export function examplesIn(file: string, content: string): Example[] {
  const text = file.endsWith(".md") ? content : jsDocOf(content);
  const blocks = [...text.matchAll(/^( *)```(\w*)(?: (.+))?\n([^]*?)^\1```$/gm)].map((match) => {
    const [all, indent, language, flag, body] = match;
    const source = body.replaceAll(new RegExp(`^${indent}`, "gm"), "");
    return { language, flag, source, start: match.index, end: match.index + all.length };
  });
  return blocks.flatMap(({ language, flag, source, start, end }, index) => {
    if (language !== "ts" && language !== "typescript") return [];
    const next = blocks[index + 1];
    const isOutput = next?.language === "text" && text.slice(end, next.start).trim() === "";
    const place = `${file}:${text.slice(0, start).split("\n").length}`;
    return [{ place, source, flag, output: isOutput ? next.source : undefined }];
  });
}
