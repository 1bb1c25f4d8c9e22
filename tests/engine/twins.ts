// Classes that one function makes, which have the same source.

import { Actor } from "@troupe/actors";

export function scaler(factor: number) {
  return class extends Actor {
    static module = import.meta.url;
    heard = 0;
    scale(n: number) {
      return n * factor;
    }
    hear() {
      this.heard++;
    }
    count() {
      return this.heard;
    }
  };
}

export const Double = scaler(2);
export const Triple = scaler(3);
export class BigDouble extends Double {}
export class BigTriple extends Triple {}

function offset(Base: typeof Double, by: number) {
  return class Offset extends Base {
    override scale(n: number) {
      return super.scale(n) + by;
    }
  };
}

export const DoublePlusOne = offset(Double, 1);
export const DoublePlusTwo = offset(Double, 2);
export const TriplePlusOne = offset(Triple, 1);

/** Bases that are no exports themselves. */
export const hidden = { Five: scaler(5), Seven: scaler(7) };
export class Fives extends hidden.Five {}
export class Sevens extends hidden.Seven {}
