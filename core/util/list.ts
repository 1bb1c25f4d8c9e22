/** A member of at most one list. */
export interface ListNode<T> {
  list: object | undefined;
  older: T | undefined;
  younger: T | undefined;
}

/** A list, oldest first, through fields of its members. Unlike a `Set`, it does not slow as it grows. */
export class List<T extends ListNode<T>> {
  oldest: T | undefined = undefined;
  youngest: T | undefined = undefined;
  size = 0;

  add(member: T): void {
    member.list = this;
    if ((member.older = this.youngest) === undefined) this.oldest = member;
    else this.youngest!.younger = member;
    this.youngest = member;
    this.size++;
  }

  /** Tells whether it was a member. */
  delete(member: T): boolean {
    if (member.list !== this) return false;
    const { older, younger } = member;
    if (older === undefined) this.oldest = younger;
    else older.younger = younger;
    if (younger === undefined) this.youngest = older;
    else younger.older = older;
    member.list = member.older = member.younger = undefined;
    this.size--;
    return true;
  }

  /** Copy this before a loop that deletes members. */
  *[Symbol.iterator](): Generator<T> {
    for (let member = this.oldest; member !== undefined; member = member.younger) yield member;
  }
}
