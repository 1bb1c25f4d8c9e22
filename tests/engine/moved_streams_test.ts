import { assert, assertEquals, assertRejects, assertThrows } from "@std/assert";
import { Recording, startEngine } from "../support/engine.ts";
import { ask, cast, Puppet, tell } from "../support/puppet.ts";

/** Counts up as it is read, and notes why it was cancelled. */
function counting(end = Infinity) {
  const state = { pulled: 0, cancels: new Recording<unknown>() };
  const stream = new ReadableStream<number>({
    pull: (controller) =>
      state.pulled < end ? controller.enqueue(state.pulled++) : controller.close(),
    cancel: (reason) => state.cancels.add(reason),
  }, { highWaterMark: 0 });
  return { state, stream };
}

Deno.test("a stream moves, is read only as fast as its receiver reads, and can be cancelled", async () => {
  await using engine = await startEngine();
  const { b } = await cast(engine);
  const { state, stream } = counting();
  const first = await ask(b, async ({ state }, { stream }) => {
    state.reader = stream.getReader();
    return [(await state.reader.read()).value, (await state.reader.read()).value];
  }, { stream });
  assertEquals([first, state.pulled, stream.locked], [[0, 1], 2, true]);
  assertThrows(() => b.tell.echo(stream), TypeError, "has been sent");
  await ask(b, ({ state }) => state.reader.cancel("enough"));
  assertEquals(await state.cancels.reach(1), ["enough"]);
});

Deno.test("a stream that is passed on outlives the actor between, and brings its error", async () => {
  await using engine = await startEngine();
  const { a, b } = await cast(engine);
  const { stream } = await a.ask.echo({ stream: counting(3).stream }) as { stream: ReadableStream };
  await a.stop();
  assertEquals(await ask(b, (_, stream) => Array.fromAsync(stream), stream), [0, 1, 2]);

  const { body } = await ask(b, ({ ctx }) => ({
    body: ReadableStream.from((async function* () {
      yield await ctx.self;
      throw new RangeError("cut off");
    })()),
  }));
  const reader = body.getReader();
  assert((await reader.read()).value === b);
  await assertRejects(() => reader.read(), RangeError, "cut off");
});

Deno.test("a stream is released by a dead letter, by its receiver's stop and by the engine's", async () => {
  const streams = [counting(), counting(), counting()];
  {
    await using engine = await startEngine();
    const { a, b } = await cast(engine);
    await ask(a, ({ state }, stream) => void (state.kept = stream), streams[0].stream);
    await a.stop();
    await streams[0].state.cancels.reach(1);
    a.tell.echo(streams[1].stream);
    await streams[1].state.cancels.reach(1);
    tell(b, ({ state }, stream) => void (state.kept = stream), streams[2].stream);
  }
  await streams[2].state.cancels.reach(1);
  assertEquals(streams.map(({ state }) => state.pulled), [0, 0, 0]);
});

Deno.test("a send that is refused leaves a stream with its sender", async () => {
  await using engine = await startEngine();
  const { b } = await cast(engine);
  const { stream } = counting(2);
  assertThrows(() => b.tell.echo([stream, () => {}]), TypeError, "function");
  assertThrows(() => engine.broadcast(Puppet).echo(stream), TypeError, "only once");
  assertEquals(await Array.fromAsync(stream), [0, 1]);
});

Deno.test("a chunk that cannot be sent fails the stream, with an error that says so", async () => {
  await using engine = await startEngine();
  const { a } = await cast(engine);
  const { body } = await ask(a, () => ({ body: ReadableStream.from([undefined, { run() {} }]) }));
  const reader = body.getReader();
  assertEquals(await reader.read(), { done: false, value: undefined });
  await assertRejects(
    () => reader.read(),
    TypeError,
    "Cannot send a chunk of a ReadableStream: result.value.run is a function",
  );
});
