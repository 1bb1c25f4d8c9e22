/** What the `extend` service calls. It takes the `Thread`, and the caller's options. */
type Extend = (thread: never, options: unknown) => unknown;

/**
 * Extensions that have been loaded, by name, and so need no import. In a bundle they have no module
 * of their own, and a simulation does not wait for one.
 */
export const extensions: Map<string, Extend> = new Map();
