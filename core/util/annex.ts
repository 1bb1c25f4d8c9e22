/** A subclass of this puts its private fields on the object that it is given. */
export class Annex {
  constructor(object: object) {
    return object;
  }
}
