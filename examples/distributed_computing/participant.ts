import { Actor } from "@troupe/actors";

/** The base of the actors that the monitor's broadcast reaches, on whichever core they run. */
export abstract class Participant<Self = unknown> extends Actor<Self> {
  /** Start nothing new. It may come more than once. */
  abstract shutdown(): void;
}
