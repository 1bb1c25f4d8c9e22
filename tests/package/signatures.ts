// Writes the declarations in `deno doc --json` as TypeScript. Whatever it does not know throws, so
// that no part of a signature goes unrecorded. Deno itself leaves out the `abstract` of a constructor
// type and the `?` of a named tuple element, which api_test.ts holds by other means.

// deno-lint-ignore no-explicit-any
export type DocNode = Record<string, any>;

function unknown(what: string, node: DocNode): never {
  throw new Error(`Cannot list the API: teach this file the ${what} ${JSON.stringify(node)}`);
}

const when = (condition: unknown, text: string) => condition ? text : "";
const list = (types: DocNode[]) => types.map(typeOf).join(", ");
const typeArguments = (types: DocNode[] = []) => when(types.length, `<${list(types)}>`);
const annotation = (type?: DocNode) => type === undefined ? "" : `: ${typeOf(type)}`;
/** A mapped type's modifier may have a sign. */
const signed = (flag: unknown, text: string) => when(flag, flag === true ? text : flag + text);

function typeOf(type: DocNode): string {
  const { kind, value } = type;
  switch (kind) {
    case "keyword":
      return value;
    case "this":
      return "this";
    case "literal":
      return JSON.stringify(value[value.kind]) ?? unknown("literal", value);
    case "typeRef":
      return value.typeName + typeArguments(value.typeParams);
    case "typeQuery":
      return `typeof ${value}`;
    case "typeOperator":
      return `${value.operator} ${typeOf(value.tsType)}`;
    case "union":
      return value.map(typeOf).join(" | ");
    case "intersection":
      return value.map(typeOf).join(" & ");
    case "array":
      return `${typeOf(value)}[]`;
    case "tuple":
      return `[${list(value)}]`;
    case "optional":
      return `${typeOf(value)}?`;
    case "rest":
      return `...${typeOf(value)}`;
    case "parenthesized":
      return `(${typeOf(value)})`;
    case "indexedAccess":
      return `${typeOf(value.objType)}[${typeOf(value.indexType)}]`;
    case "infer":
      return `infer ${typeParameter(value.typeParam)}`;
    case "conditional":
      return `${typeOf(value.checkType)} extends ${typeOf(value.extendsType)} ` +
        `? ${typeOf(value.trueType)} : ${typeOf(value.falseType)}`;
    case "fnOrConstructor":
      return `${when(value.constructor, "new ")}${parameters(value)} => ${typeOf(value.tsType)}`;
    case "typeLiteral":
      return `{ ${membersOf(value).join("; ")} }`;
    case "mapped": {
      const { typeParam: { name, constraint }, nameType } = value;
      const key = `[${name} in ${typeOf(constraint)}${nameType ? ` as ${typeOf(nameType)}` : ""}]`;
      return `{ ${signed(value.readonly, "readonly ")}${key}${signed(value.optional, "?")}` +
        `${annotation(value.tsType)} }`;
    }
    default:
      unknown("type", type);
  }
}

function typeParameter({ name, constraint, default: fallback }: DocNode): string {
  return name + (constraint ? ` extends ${typeOf(constraint)}` : "") +
    (fallback ? ` = ${typeOf(fallback)}` : "");
}

function typeParameters({ typeParams = [] }: DocNode): string {
  return when(typeParams.length, `<${typeParams.map(typeParameter).join(", ")}>`);
}

function parameter(node: DocNode): string {
  if (node.kind === "assign") return parameter({ ...node.left, optional: true });
  const name = node.kind === "rest" ? `...${node.arg.name ?? "args"}` : node.name ?? "options";
  if (node.tsType === undefined) unknown("untyped parameter", node);
  return name + when(node.optional, "?") + annotation(node.tsType);
}

function parameters(node: DocNode): string {
  return `${typeParameters(node)}(${(node.params ?? []).map(parameter).join(", ")})`;
}

function signature(node: DocNode): string {
  return parameters(node) + annotation(node.returnType ?? node.tsType);
}

function nameOf(member: DocNode): string {
  const { accessibility, isStatic, isAbstract, readonly, kind, name, computed, optional } = member;
  return when(accessibility, `${accessibility} `) + when(isStatic, "static ") +
    when(isAbstract, "abstract ") + when(readonly, "readonly ") + when(kind === "getter", "get ") +
    when(kind === "setter", "set ") + (computed && name[0] !== "[" ? `[${name}]` : name) +
    when(optional, "?");
}

/** A class's overloads hide the signature that has the body. */
function constructorsOf(nodes: DocNode[]): string[] {
  const isClass = nodes.some((node) => node.hasBody);
  return nodes.filter((node) => nodes.length === 1 || !node.hasBody).map((node) => {
    if (node.accessibility === "private") return "private constructor()";
    return (isClass ? nameOf(node) : "new ") + signature(node);
  });
}

/** So do a method's. */
function isImplementation({ name, functionDef }: DocNode, methods: DocNode[]): boolean {
  return functionDef?.hasBody === true &&
    methods.some((each) => each.name === name && !each.functionDef.hasBody);
}

function membersOf(def: DocNode): string[] {
  const each = (key: string): DocNode[] => def[key] ?? [];
  return [
    ...constructorsOf(each("constructors")),
    ...each("callSignatures").map(signature),
    ...each("indexSignatures").map((node) =>
      `${when(node.readonly, "readonly ")}[${parameter(node.params[0])}]${annotation(node.tsType)}`
    ),
    ...each("properties").map((node) => nameOf(node) + annotation(node.tsType)),
    ...each("methods").filter((node, _, all) => !isImplementation(node, all)).map((node) =>
      nameOf(node) + signature(node.functionDef ?? node)
    ),
  ];
}

/** A declaration's first line, then one line for each member or alternative. */
export function linesOf(name: string, { kind, def }: DocNode): string[] {
  const named = name + typeParameters(def);
  const clause = (word: string, types: DocNode[] = []) =>
    when(types.length, ` ${word} ${list(types)}`);
  switch (kind) {
    case "function":
      return [`function ${name}${signature(def)}`];
    case "variable":
      return [`${def.kind} ${name}${annotation(def.tsType)}`];
    case "typeAlias":
      return def.tsType.kind === "union"
        ? [`type ${named} =`, ...def.tsType.value.map((type: DocNode) => `| ${typeOf(type)}`)]
        : [`type ${named} = ${typeOf(def.tsType)}`];
    case "interface":
      return [`interface ${named}${clause("extends", def.extends)}`, ...membersOf(def)];
    case "class": {
      const base = when(
        def.extends,
        ` extends ${def.extends}${typeArguments(def.superTypeParams)}`,
      );
      const head = `${when(def.isAbstract, "abstract ")}class ${named}${base}`;
      return [head + clause("implements", def.implements), ...membersOf(def)];
    }
    default:
      unknown("declaration", { name, kind });
  }
}
