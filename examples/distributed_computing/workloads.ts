import { hash } from "node:crypto";
import { seededRandom } from "./random.ts";

/** The input of a computation. */
export interface Problem {
  readonly size: number;
  readonly seed: number;
}

/** A computation of a few milliseconds, and a much cheaper way to check its answer. */
interface Workload {
  /** The smallest and the largest size. */
  readonly sizes: readonly [number, number];
  solve(problem: Problem): number;
  check(problem: Problem, answer: number): boolean;
}

/** Multiplies two square matrices, and gives the sum of the product's cells. */
const matrix: Workload = {
  sizes: [80, 160],
  solve({ size, seed }) {
    const [a, b] = twoMatrices(size, seed);
    const product = new Int32Array(size * size);
    for (let row = 0; row < size; row++) {
      for (let column = 0; column < size; column++) {
        let cell = 0;
        for (let k = 0; k < size; k++) cell += a[row * size + k] * b[k * size + column];
        product[row * size + column] = cell;
      }
    }
    return product.reduce((sum, cell) => sum + cell, 0);
  },
  // That sum is also the column sums of one matrix times the row sums of the other.
  check({ size, seed }, answer) {
    const [a, b] = twoMatrices(size, seed);
    let sum = 0;
    for (let k = 0; k < size; k++) {
      let columnSum = 0;
      let rowSum = 0;
      for (let i = 0; i < size; i++) {
        columnSum += a[i * size + k];
        rowSum += b[k * size + i];
      }
      sum += columnSum * rowSum;
    }
    return answer === sum;
  },
};

/** Counts the primes up to `size` by trial division. The check uses a sieve. */
const primes: Workload = {
  sizes: [30_000, 90_000],
  solve({ size }) {
    let count = 0;
    for (let n = 2; n <= size; n++) {
      let divisor = 2;
      while (divisor * divisor <= n && n % divisor !== 0) divisor++;
      if (divisor * divisor > n) count++;
    }
    return count;
  },
  check({ size }, answer) {
    const composite = new Uint8Array(size + 1);
    let count = 0;
    for (let n = 2; n <= size; n++) {
      if (composite[n]) continue;
      count++;
      for (let multiple = n * n; multiple <= size; multiple += n) composite[multiple] = 1;
    }
    return answer === count;
  },
};

/** A proof of work: finds a number whose SHA-256 only one in `size` would match. */
const hashing: Workload = {
  sizes: [1000, 3000],
  solve(problem) {
    let nonce = 0;
    while (!isProof(problem, nonce)) nonce++;
    return nonce;
  },
  check: (problem, answer) => answer >= 0 && isProof(problem, answer),
};

/** The kinds of task. */
export const WORKLOADS = { matrix, primes, hashing };

function twoMatrices(size: number, seed: number): [Int32Array, Int32Array] {
  const random = seededRandom(seed);
  const cells = new Int32Array(2 * size * size);
  for (let i = 0; i < cells.length; i++) cells[i] = random() * 10;
  return [cells.subarray(0, size * size), cells.subarray(size * size)];
}

function isProof({ size, seed }: Problem, nonce: number): boolean {
  return parseInt(hash("sha256", `${seed}:${nonce}`).slice(0, 8), 16) % size === 0;
}
