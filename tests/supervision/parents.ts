import { Actor, type SpawnOptions } from "@troupe/actors";
import { Puppet, type Setup } from "../support/puppet.ts";

abstract class Adopter extends Actor {
  static module = import.meta.url;

  adopt(setup: Setup, options: SpawnOptions) {
    return this.ctx.spawn(Puppet, { ...options, args: [setup] });
  }
}

export class Parent extends Adopter {
  static readonly strategy = "one-for-one";
}

export class OneForAllParent extends Adopter {
  static readonly strategy = "one-for-all";
}

export class RestForOneParent extends Adopter {
  static readonly strategy = "rest-for-one";
}
