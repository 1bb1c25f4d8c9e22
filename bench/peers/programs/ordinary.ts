// The values that the ordinary rows send. Every field is read on arrival, and counts in the result.

export type OrdinaryProgram = `ordinary-${
  | "numbers"
  | "nested"
  | "rows"
  | "async"
  | "ready"
  | "ask"
  | "fibonacci"
  | "subclass"}`;

export const PAGE_ROWS = 20;

/** Texts are made beforehand, so that the rows do not measure formatting. */
const texts = (make: (digits: number) => string) =>
  Array.from({ length: 1000 }, (_, index) => make(1000 + index));

const IDS = texts(() => crypto.randomUUID());
const NAMES = texts((digits) => `name-${digits}`);
const EMAILS = texts((digits) => `user-${digits}@example.com`);
const SKUS = texts((digits) => `sku-${digits}`);
const TAGS = texts((digits) => `t${digits}`);

export interface Purchase {
  customer: { id: number; name: string };
  lines: { sku: string; quantity: number; price: number }[];
  express: boolean;
}

export interface Member {
  name: string;
  email: string;
  id: number;
  score: number;
  tags: string[];
}

export interface Profile {
  id: number;
  name: string;
  balance: number;
  active: boolean;
}

export const idNumber = (n: number): string => IDS[n % 1000];

export function purchaseNumber(n: number): Purchase {
  return {
    customer: { id: n, name: NAMES[n % 1000] },
    lines: [
      { sku: SKUS[n % 1000], quantity: 2, price: 9.5 },
      { sku: SKUS[(n + 1) % 1000], quantity: 4, price: n + 0.25 },
    ],
    express: n % 2 === 0,
  };
}

export function weighPurchase({ customer, lines, express }: Purchase): number {
  let weight = customer.id + customer.name.length + (express ? 1 : 0);
  for (const { sku, quantity, price } of lines) weight += sku.length + quantity * price;
  return weight;
}

/** Its rows have one, two or three tags. */
export function pageNumber(n: number): Member[] {
  const page: Member[] = [];
  for (let row = 0; row < PAGE_ROWS; row++) {
    const at = (n + row) % 1000;
    const tags: string[] = [];
    for (let tag = 0; tag <= row % 3; tag++) tags.push(TAGS[(at + tag) % 1000]);
    page.push({ name: NAMES[at], email: EMAILS[at], id: n, score: row + 0.5, tags });
  }
  return page;
}

export function weighPage(page: Member[]): number {
  let weight = 0;
  for (const { name, email, id, score, tags } of page) {
    weight += name.length + email.length + id + 2 * score;
    for (const tag of tags) weight += tag.length;
  }
  return weight;
}

export function profileNumber(id: number): Profile {
  return { id, name: NAMES[id % 1000], balance: id + 0.5, active: id % 2 === 0 };
}

export function weighProfile({ id, name, balance, active }: Profile): number {
  return id + name.length + 2 * balance + (active ? 1 : 0);
}
