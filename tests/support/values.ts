export const utf8 = (text: string) => new TextEncoder().encode(text);

/** `length` whole numbers in a row. */
export function range(length: number, from = 0): number[] {
  return Array.from({ length }, (_, index) => from + index);
}
