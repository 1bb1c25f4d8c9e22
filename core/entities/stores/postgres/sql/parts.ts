// What the functions share. Their parameters and variables start with "_", and columns do not.

export interface Routine {
  readonly signature: string;
  readonly body: string;
}

/** Stands for a key in an index, whose entries may take only 2,704 bytes. */
export function keyId(key: string): string {
  return `(CASE WHEN length(${key}) <= 64 THEN ${key} ELSE substr(${key}, 1, 33) || sha256(${key}) END)`;
}

/** Stands for a key or an index of a name. */
export function idWithin(name: string, part: string): string {
  return `sha256(sha256(${name}) || ${part})`;
}

/** Partitions travel, and are stored, as one bit for each. */
export function hasPartition(partitions: string, partition: string): string {
  return `get_bit(${partitions}, ${partition}) = 1`;
}
