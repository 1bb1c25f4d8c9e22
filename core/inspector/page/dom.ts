// The page is described as plain data, and the document is brought into line with that. A string
// only ever becomes a text node or an attribute's value. Changing nodes in place keeps the focus,
// the selection and the scrolling. An element with a `key` keeps its node wherever it moves among
// its siblings, and no other gets that node: give one to whatever stands for one thing of a list.

/** JSR allows no reference to the DOM's types, so these are the few that the page needs. */
interface DomNode {
  readonly namespaceURI: string;
  readonly childNodes: ArrayLike<DomNode>;
  readonly style: { width: string };
  readonly isConnected: boolean;
  readonly rowIndex: number;
  data: string;
  value: string;
  /** The description that it was last brought into line with. */
  drawn?: Markup;
  insertBefore(node: DomNode, next: DomNode | null): void;
  remove(): void;
  setAttribute(name: string, value: string): void;
  removeAttribute(name: string): void;
  getBoundingClientRect(): { left: number; width: number };
  closest(selector: string): DomNode | null;
  focus(options?: { preventScroll: boolean }): void;
  scrollIntoView(options: { block: "center" }): void;
}

export interface DomEvent {
  readonly currentTarget: DomNode;
  readonly clientX: number;
}

interface Document {
  title: string;
  readonly hidden: boolean;
  readonly activeElement: DomNode | null;
  getElementById(id: string): DomNode | null;
  querySelectorAll(selector: string): ArrayLike<DomNode>;
  createTextNode(text: string): DomNode;
  createElementNS(namespace: string, tag: string): DomNode;
}

type Attributes = Record<string, string | number | undefined | ((event: DomEvent) => void)>;

export interface Markup {
  readonly tag: string;
  readonly attributes: Attributes;
  readonly children: readonly (Markup | string)[];
}

export type Content = Markup | string | false | undefined | readonly Content[];

export function theDocument(): Document {
  return Reflect.get(globalThis, "document");
}

/** An element without attributes. `selector` is its tag and classes, as in "span.muted". */
export function el(selector: string, ...content: Content[]): Markup {
  return elWith(selector, {}, content);
}

export function elWith(selector: string, attributes: Attributes, ...content: Content[]): Markup {
  const [tag, ...classes] = selector.split(".");
  const names = [...classes, attributes.class ?? ""].join(" ").trim();
  return {
    tag,
    attributes: { ...attributes, class: names || undefined },
    children: flatten(content),
  };
}

export function flatten(content: Content): (Markup | string)[] {
  if (Array.isArray(content)) return content.flatMap(flatten);
  return content ? [content as Markup | string] : [];
}

/** Draws the whole page. If what has the focus goes, its panel takes that. */
export function drawPage(content: Content): void {
  const document = theDocument();
  const focused = document.activeElement;
  const panel = focused?.closest("#findings, .panel");
  draw(document.getElementById("app")!, flatten(content));
  if (document.activeElement === focused) return;
  (focused?.isConnected ? focused : panel)?.focus({ preventScroll: true });
}

/** Makes `children` the content of `parent`. */
export function draw(parent: DomNode, children: readonly (Markup | string)[]): void {
  const spare = Map.groupBy(Array.from(parent.childNodes), (node) => identityOf(node.drawn ?? ""));
  const nodes = children.map((child) =>
    spare.get(identityOf(child))?.shift() ??
      createNode(parent, typeof child === "string" ? "#text" : child.tag)
  );
  for (const node of [...spare.values()].flat()) node.remove();
  children.forEach((child, index) => {
    const node = nodes[index];
    const old = parent.childNodes[index] ?? null;
    if (node !== old) parent.insertBefore(node, old);
    if (typeof child !== "string") update(node, child);
    else if (node.data !== child) node.data = child;
  });
}

/** Siblings of one identity take over each other's nodes, in order. */
export function identityOf(child: Markup | string): string {
  if (typeof child === "string") return "#text";
  return `${child.tag} ${child.attributes.key ?? child.attributes.id ?? ""}`;
}

export function createNode(parent: DomNode, name: string): DomNode {
  if (name === "#text") return theDocument().createTextNode("");
  const namespace = name === "svg" ? "http://www.w3.org/2000/svg" : parent.namespaceURI;
  return theDocument().createElementNS(namespace, name);
}

export function update(node: DomNode, markup: Markup): void {
  const before = node.drawn?.attributes ?? {};
  for (const name of Object.keys({ ...before, ...markup.attributes })) {
    const value = markup.attributes[name];
    if (value === before[name] || name === "key") continue;
    if (name.startsWith("on")) Reflect.set(node, name, value ?? null);
    else if (name === "value") node.value = String(value ?? "");
    // The content security policy forbids the style attribute.
    else if (name === "data-width") node.style.width = String(value ?? "");
    else if (value === undefined) node.removeAttribute(name);
    else node.setAttribute(name, String(value));
  }
  node.drawn = markup;
  draw(node, markup.children);
}
