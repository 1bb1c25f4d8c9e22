import { type Input, type Output, type Protocol, ProtocolError } from "@troupe/actors";

/** A name and its arguments. Strings hold one character per byte, so any bytes pass unchanged. */
export type Command = string[];
export type Reply = string | bigint | null | Reply[] | { status: string } | { error: string };

const [LF, CR, DOLLAR, STAR, ZERO] = new TextEncoder().encode("\n\r$*0");
const MAX_DIGITS = 9;

/**
 * The server's side of RESP2, the Redis protocol. A command of up to 16 MiB is either of these:
 *
 * ```text
 * *2 CRLF $3 CRLF GET CRLF $1 CRLF a CRLF      a count, then each word after its length
 * GET a CRLF                                   a line, for typing; "quotes" hold spaces
 * ```
 */
export const resp: Protocol<Command, Reply> = {
  decoder() {
    // How far the command has been read, so that one which comes in pieces is still read once.
    let offset = 0;
    let count = -1;
    let words: Command = [];

    /** Reads a line such as `$3` at `offset`, and moves past it. Gives -1 until it has all come. */
    function header(input: Input, mark: number): number {
      let end = offset + 1;
      let value = 0;
      for (let digit; (digit = input.at(end) - ZERO) >= 0 && digit <= 9; end++) {
        if (end - offset > MAX_DIGITS) throw expected(`at most ${MAX_DIGITS} digits`, end);
        value = value * 10 + digit;
      }
      if (input.length < end + 2) return -1;
      if (input.at(offset) !== mark || end === offset + 1) throw expected("a length", offset);
      offset = afterCrlf(input, end);
      return value;
    }

    function readArray(input: Input): boolean {
      if (count < 0 && (count = header(input, STAR)) < 0) return false;
      while (words.length < count) {
        const start = offset;
        const size = header(input, DOLLAR);
        if (size < 0 || input.length < offset + size + 2) {
          offset = start;
          return false;
        }
        words.push(input.latin1(offset, offset + size));
        offset = afterCrlf(input, offset + size);
      }
      return true;
    }

    function readLine(input: Input): boolean {
      const end = input.indexOf(LF, offset);
      offset = end < 0 ? input.length : end + 1;
      if (end < 0) return false;
      const matches = input.latin1(0, end).matchAll(/"([^"]*)"|[^ \t\r]+/g);
      words = Array.from(matches, ([word, quoted]) => quoted ?? word);
      return true;
    }

    return (input) => {
      if (!(input.at(0) === STAR ? readArray(input) : readLine(input))) return undefined;
      input.consume(offset);
      const command = words;
      offset = 0;
      count = -1;
      words = [];
      return command.length > 0 ? command : undefined;
    };
  },

  encode: function encode(reply: Reply, output: Output): void {
    if (typeof reply === "string") output.latin1(`$${reply.length}\r\n${reply}\r\n`);
    else if (typeof reply === "bigint") output.latin1(`:${reply}\r\n`);
    else if (reply === null) output.latin1("$-1\r\n");
    else if ("status" in reply) output.latin1(`+${reply.status}\r\n`);
    else if ("error" in reply) output.latin1(`-ERR ${reply.error.replace(/[^ -~]/g, " ")}\r\n`);
    else {
      output.latin1(`*${reply.length}\r\n`);
      for (const item of reply) encode(item, output);
    }
  },
};

function afterCrlf(input: Input, offset: number): number {
  if (input.at(offset) !== CR || input.at(offset + 1) !== LF) throw expected("CRLF", offset);
  return offset + 2;
}

function expected(what: string, offset: number): ProtocolError {
  return new ProtocolError(`Cannot decode a command: expected ${what} at byte ${offset}`);
}
