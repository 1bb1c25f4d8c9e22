// The workloads on the C++ Actor Framework 0.17, with event-based actors.
//
// "Cores" are the threads of its work-stealing scheduler, which decides where an actor runs and may
// keep two that talk on one thread. Its only way to place an actor is a detached thread, which
// sleeps between messages and is not what its users choose for speed.
//
// Reads "PROGRAM COUNT BURST" lines, and answers each with "SECONDS RESULT [BYTES]".

#include <caf/all.hpp>
#include <chrono>
#include <cstdio>
#include <iostream>
#include <unistd.h>
#ifdef __GLIBC__
#include <malloc.h>
#endif

using namespace caf;
using i64 = int64_t;
using bytes = std::vector<uint8_t>;
using go = atom_constant<atom("go")>;
using mark = atom_constant<atom("mark")>;
using total = atom_constant<atom("total")>;

struct order {
  i64 id;
  std::string user, side;
  double price;
  int quantity;
};
CAF_ALLOW_UNSAFE_MESSAGE_TYPE(order)
CAF_ALLOW_UNSAFE_MESSAGE_TYPE(bytes)

constexpr int bursts_in_flight = 4, senders = 100, receivers = 10, crowd = 1000;

behavior sink(stateful_actor<i64>* self) {
  self->state = 0;
  return {
    [=](i64 a, i64 b) { self->state += a + b; },
    [=](const order& o) {
      self->state += o.id + o.user.size() + o.side.size() + i64(o.price * o.quantity);
    },
    [=](const bytes& block) { self->state += block.front() + block.back() + block.size(); },
    [=](mark) { return mark::value; },
    [=](total) { return self->state; },
  };
}

struct flow {
  i64 sent = 0, unanswered = 0;
  response_promise done;
};

template <class Send>
actor source(actor_system& system, std::vector<actor> sinks, i64 count, i64 burst, Send send) {
  return system.spawn([=](stateful_actor<flow>* self) -> behavior {
    auto refill = [=] {
      auto& state = self->state;
      i64 width = sinks.size();
      while (state.sent < count && state.unanswered <= (bursts_in_flight - 1) * width) {
        for (i64 end = state.sent + burst; state.sent < end; state.sent++)
          for (auto& to : sinks) send(self, to, state.sent);
        for (auto& to : sinks) self->send(to, mark::value);
        state.unanswered += width;
      }
      if (state.unanswered == 0) state.done.deliver(i64{0});
    };
    return {
      [=](go) { self->state.done = self->make_response_promise(); refill(); },
      [=](mark) { self->state.unanswered--; refill(); },
    };
  });
}

// Passes a token on, adding its own number. Two of these play ping-pong.
behavior station(stateful_actor<actor>* self, i64 number, actor judge) {
  return {
    [=](const actor& next) { self->state = next; return true; },
    [=](i64 left, i64 sum) {
      if (left == 1) self->send(judge, sum + number);
      else self->send(self->state, left - 1, sum + number);
    },
  };
}

struct asking {
  i64 asked = 0, answered = 0, sum = 0;
  response_promise done;
};

void ask_next(stateful_actor<asking>* self, const actor& adder, i64 count) {
  if (self->state.asked == count) return;
  self->request(adder, infinite, self->state.asked++, i64{1}).then([=](i64 answer) {
    self->state.sum += answer;
    if (++self->state.answered == count) self->state.done.deliver(self->state.sum);
    else ask_next(self, adder, count);
  });
}

double heap_bytes() {
#ifdef __GLIBC__
  return mallinfo2().uordblks;
#else
  return NAN;
#endif
}

class bench {
public:
  bench(actor_system& system, int cores) : system(system), self(system), cores(cores) {}

  void run(const std::string& program, i64 count, i64 burst) {
    auto pair = [](auto* from, const actor& to, i64 i) { from->send(to, i, i64{1}); };
    if (program == "stream") stream(1, 1, count, burst, pair);
    else if (program == "fanIn") stream(senders, 1, count, burst, pair);
    else if (program == "fanOut") stream(1, receivers, count, burst, pair);
    else if (program == "broadcast") stream(1, crowd, count, burst, pair);
    else if (program == "records") records(count, burst);
    else if (program == "bytes") blocks(count, burst);
    else if (program == "pingPong") ring(2, count);
    else if (program == "ring") ring(crowd, count);
    else if (program == "ask") ask(count, burst);
    else if (program == "spawn") spawn(count);
    else throw std::invalid_argument("Cannot run " + program + ": there is no such program");
    std::fflush(stdout);
  }

private:
  using clock = std::chrono::steady_clock;
  actor_system& system;
  scoped_actor self;
  int cores;
  double seconds = 0;

  template <class Reply = i64>
  Reply next_reply() {
    Reply reply{};
    self->receive([&](Reply value) { reply = value; });
    return reply;
  }

  template <class Message>
  i64 gather(const std::vector<actor>& actors, Message message) {
    i64 sum = 0;
    for (auto& to : actors) self->send(to, message);
    for (size_t i = 0; i < actors.size(); i++) sum += next_reply();
    return sum;
  }

  template <class Work>
  i64 timed(Work work) {
    auto start = clock::now();
    i64 result = work();
    seconds = std::chrono::duration<double>(clock::now() - start).count();
    return result;
  }

  void answer(i64 result) { std::printf("%.9f %lld\n", seconds, (long long) result); }

  template <class Send>
  void stream(int from, int to, i64 count, i64 burst, Send send) {
    std::vector<actor> sources, sinks;
    for (int i = 0; i < to; i++) sinks.push_back(system.spawn(sink));
    for (int i = 0; i < from; i++)
      sources.push_back(source(system, sinks, count / from / to, burst, send));
    timed([&] { return gather(sources, go::value); });
    answer(gather(sinks, total::value));
  }

  void records(i64 count, i64 burst) {
    std::vector<std::string> users;
    for (int i = 0; i < 1000; i++) users.push_back("user-" + std::to_string(1000 + i));
    stream(1, 1, count, burst, [users](auto* from, const actor& to, i64 i) {
      from->send(to, order{i, users[i % 1000], i % 2 ? "sell" : "buy", i + 0.5, 2});
    });
  }

  void blocks(i64 count, i64 burst) {
    stream(1, 1, count, burst, [ones = bytes(65536, 1)](auto* from, const actor& to, i64 i) {
      bytes block = ones;
      block[0] = i % 8;
      from->send(to, std::move(block));
    });
  }

  void ring(int size, i64 count) {
    std::vector<actor> stations;
    for (i64 i = 0; i < size; i++) stations.push_back(system.spawn(station, i, actor{self}));
    for (int i = 0; i < size; i++) self->send(stations[i], stations[(i + 1) % size]);
    for (int i = 0; i < size; i++) next_reply<bool>();
    answer(timed([&] {
      self->send(stations[0], count, i64{0});
      return next_reply();
    }));
    for (auto& one : stations) anon_send_exit(one, exit_reason::user_shutdown);
  }

  void ask(i64 count, i64 in_flight) {
    auto adder = system.spawn([]() -> behavior { return {[](i64 a, i64 b) { return a + b; }}; });
    auto asker = system.spawn([=](stateful_actor<asking>* actor) -> behavior {
      return {[=](go) {
        actor->state.done = actor->make_response_promise();
        for (i64 i = 0; i < in_flight; i++) ask_next(actor, adder, count);
      }};
    });
    answer(timed([&] { return gather({asker}, go::value); }));
  }

  // An actor ends with its last handle, so the parents keep those.
  void spawn(i64 count) {
    static std::vector<actor> parents;
    auto parent = [share = count / cores](stateful_actor<std::vector<actor>>* actor) -> behavior {
      return {[=](go) {
        for (i64 i = 0; i < share; i++) actor->state.push_back(actor->spawn<lazy_init>(idle));
        return share;
      }};
    };
    for (int i = 0; i < cores; i++) parents.push_back(system.spawn(parent));
    i64 running = system.registry().running();
    double before = heap_bytes();
    timed([&] { return gather(parents, go::value); });
    long long born = system.registry().running() - running;
    std::printf("%.9f %lld %.0f\n", seconds, born, heap_bytes() - before);
  }

  static behavior idle() {
    return {[](total) { return i64{0}; }};
  }
};

int main(int, char** arguments) {
  int cores = std::stoi(arguments[1]);
  actor_system_config config;
  config.set("scheduler.max-threads", cores);
  actor_system system{config};
  bench bench{system, cores};
  std::cout << "ready" << std::endl;
  std::string program;
  for (i64 count, burst; std::cin >> program >> count >> burst;) bench.run(program, count, burst);
  _exit(0);
}
