// server.ts, for workerd. Its output gate holds an answer back until the write is on disk.

export class Counter {
  #kv;
  #count;

  constructor({ storage }) {
    this.#kv = storage.kv;
    this.#count = this.#kv.get("count") ?? 0;
  }

  fetch(request) {
    if (request.method === "POST") this.#kv.put("count", ++this.#count);
    return new Response(`${this.#count}`);
  }
}

export default {
  fetch(request, { COUNTERS }) {
    return COUNTERS.getByName(request.url.slice(request.url.lastIndexOf("/") + 1)).fetch(request);
  },
};
