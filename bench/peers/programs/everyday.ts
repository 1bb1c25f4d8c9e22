// The texts that the everyday rows send. Each differs from the one before, and is read on arrival.

export type EverydayProgram = `everyday-${
  | "ask"
  | "timeout"
  | "fan-out"
  | "brief"
  | "text"
  | "chat"}`;

export const TEXT_LENGTH = 2048;
/** How many actors a fan-out asks, each of which asks another. */
export const BRANCHES = 200;

const PASSAGES = [
  "The café opens at seven, and the first order is always the same. ",
  "Съешь же ещё этих мягких французских булок, да выпей чаю. ",
  "今天的订单已经发出，请注意查收。Order shipped. ",
  "Plain words for the most part, with a “quoted” one now and then. ",
];

const TEXTS = Array.from({ length: 1000 }, (_, index) => {
  const text = `${index % 10} ${index} `.padEnd(TEXT_LENGTH, PASSAGES[index % PASSAGES.length]);
  // As if it came from a socket or a file, and not in pieces.
  return new TextDecoder().decode(new TextEncoder().encode(text));
});

export const textNumber = (n: number): string => TEXTS[n % 1000];

export const weighText = (text: string): number => text.length + Number(text[0]);

export interface ChatLine {
  name: string;
  text: string;
  at: Date;
}

export const chatLineNumber = (n: number): ChatLine => ({
  name: `guest-${1000 + n % 1000}`,
  text: `See you all at the station in ${100 + n % 900} seconds, and bring the cake 🎉`,
  at: new Date(1.8e12 + n),
});

export function weighChatLine({ name, text, at }: ChatLine): number {
  return name.length + text.length + text.charCodeAt(0) + (at.getTime() - 1.8e12);
}
