// Splits a kernel's items between threads, by work stealing. Each thread starts on a stretch of its
// own, so from stage to stage it finds the same part of the picture in its own cache.
#pragma once
#include "simd.h"

constexpr int MAX_THREADS = 64;

// How many items of a stretch are taken from its front, and in the upper half from its back.
struct alignas(64) Stretch {
  u64 taken;
};

// A thread's view of those that run a kernel together. A null Team is one thread alone.
struct Team {
  int self, size;
  Stretch* stretches;
};

// The threads that may help with a call, by their mailboxes. See thread_pool.cpp.
struct Workers {
  i64 count;
  struct Mailbox* boxes[MAX_THREADS - 1];
};

void run_task(const Workers&, int max_threads, void (*task)(void*, const Team*), void* context);

// Runs `body` here, and on the workers that come in time. `workers` may be null.
template <class Body>
INLINE void run_as_team(const Workers* workers, Body body, int max_threads = MAX_THREADS) {
  auto task = [](void* context, const Team* team) { (*static_cast<Body*>(context))(team); };
#ifndef __wasm__
  if (workers) return run_task(*workers, max_threads, task, &body);
#endif
  task(&body, nullptr);
}

template <class Body>
INLINE void share(const Team* team, int items, Body body) {
  Stretch whole{};
  Team all = team ? *team : Team{0, 1, &whole};
  for (int turn = 0; turn < all.size; turn++) {
    int owner = (all.self + turn) % all.size;
    int first = int(i64(items) * owner / all.size), end = int(i64(items) * (owner + 1) / all.size);
    for (;;) {
      // A locked addition waits for all earlier stores, which one thread alone need not do.
      u64 *count = &all.stretches[owner].taken, one = turn ? 1ULL << 32 : 1;
      u64 taken = team ? __atomic_fetch_add(count, one, __ATOMIC_RELAXED) : whole.taken++;
      int front = int(u32(taken)), back = int(taken >> 32);
      if (first + front + back >= end) break;
      body(turn ? end - 1 - back : first + front);
    }
  }
}
