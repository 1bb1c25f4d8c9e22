// server.ts, for workerd. Its output gate holds an answer back until the write is on disk.

const LINE = JSON.stringify({ from: "ada", text: "The quick brown fox jumps over the lazy dog" });

export class Counter {
  #kv;
  #sql;
  #count;
  #length;

  constructor({ storage }) {
    this.#kv = storage.kv;
    this.#count = this.#kv.get("count") ?? 0;
    this.#sql = storage.sql;
    this.#sql.exec("CREATE TABLE IF NOT EXISTS lines (number INTEGER PRIMARY KEY, line TEXT)");
    this.#length = this.#sql.exec("SELECT count(*) AS length FROM lines").one().length;
  }

  fetch(request) {
    if (request.method === "PUT") {
      this.#sql.exec("INSERT INTO lines VALUES (?, ?)", this.#length++, LINE);
    }
    if (request.method === "PUT" || request.method === "OPTIONS") {
      return new Response(`${this.#length}`);
    }
    if (request.method === "POST") this.#kv.put("count", ++this.#count);
    return new Response(`${this.#count}`);
  }
}

export default {
  fetch(request, { COUNTERS }) {
    return COUNTERS.getByName(request.url.slice(request.url.lastIndexOf("/") + 1)).fetch(request);
  },
};
