/**
 * Gives numbers from 0 up to 1 that depend only on `seed` and `stream`. It hashes a counter, so
 * neighbouring seeds are as unlike as any others.
 */
export function seededRandom(seed: number, stream: number): () => number {
  const key = scramble(scramble(seed / 2 ** 32 ^ scramble(stream + 1)) ^ seed);
  let count = 0;
  return () => (scramble(scramble(++count) ^ key) >>> 0) / 2 ** 32;
}

function scramble(word: number): number {
  word = Math.imul(word ^ word >>> 16, 0x21f0aaad);
  word = Math.imul(word ^ word >>> 15, 0x735a2d97);
  return word ^ word >>> 15;
}
