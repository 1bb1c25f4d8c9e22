/** A member of at most one chain. */
export interface Link<T> {
  chain: object | undefined;
  older: T | undefined;
  younger: T | undefined;
}

/** A list, oldest first, through fields of its members. Unlike a `Set`, it does not slow as it grows. */
export class Chain<T extends Link<T>> {
  oldest: T | undefined = undefined;
  size = 0;
  #youngest: T | undefined = undefined;

  add(member: T): void {
    member.chain = this;
    if ((member.older = this.#youngest) === undefined) this.oldest = member;
    else this.#youngest!.younger = member;
    this.#youngest = member;
    this.size++;
  }

  /** Tells whether it was a member. */
  delete(member: T): boolean {
    if (member.chain !== this) return false;
    const { older, younger } = member;
    if (older === undefined) this.oldest = younger;
    else older.younger = younger;
    if (younger === undefined) this.#youngest = older;
    else younger.older = older;
    member.chain = member.older = member.younger = undefined;
    this.size--;
    return true;
  }

  /** Copy this before a loop that deletes members. */
  *[Symbol.iterator](): Generator<T> {
    for (let member = this.oldest; member !== undefined; member = member.younger) yield member;
  }
}
