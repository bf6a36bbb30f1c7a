// Hands a kernel to worker threads. A worker spins for a moment after each one, because waking
// a sleeping thread can take as long as a whole stage.
#include "team.h"

namespace {

// Every kernel takes a record, a Team and at most seven more pointers or integers.
using Kernel = int (*)(i64, const Team*, i64, i64, i64, i64, i64, i64, i64);

struct Task {
  Kernel kernel;
  const i64* arguments;
  int threads;
  Stretch stretches[MAX_THREADS];

  int run(int self) {
    const i64* a = arguments;
    Team team{self, threads, stretches};
    return kernel(a[0], &team, a[1], a[2], a[3], a[4], a[5], a[6], a[7]);
  }
};

enum State : i64 { IDLE, POSTED, TAKEN, DONE };
constexpr int SPINS = 50000;  // about a millisecond, which bridges the gaps within a frame

INLINE void relax() {
#ifdef __x86_64__
  _mm_pause();
#else
  asm volatile("isb");
#endif
}

INLINE bool change(i64* state, i64 from, i64 to) {
  return __atomic_load_n(state, __ATOMIC_RELAXED) == from &&
         __atomic_compare_exchange_n(state, &from, to, false, __ATOMIC_ACQ_REL, __ATOMIC_RELAXED);
}

}  // namespace

// Four zeroed words to Python.
struct Mailbox {
  i64 state;
  Task* task;
  i64 self, result;
};

// A worker's work: returns once no task has been under way for a millisecond or so.
EXPORT void sc_worker_loop(Mailbox* box) {
  for (int spin = 0; spin < SPINS; spin++, relax()) {
    if (__atomic_load_n(&box->state, __ATOMIC_RELAXED) == DONE) spin = 0;
    if (!change(&box->state, POSTED, TAKEN)) continue;
    box->result = box->task->run(int(box->self));
    __atomic_store_n(&box->state, DONE, __ATOMIC_RELEASE);
    spin = 0;
  }
}

// Runs a kernel here and on the workers that come in time. Returns 0 if any run of it did.
EXPORT int sc_run_parallel(Kernel kernel, const i64* arguments, Mailbox** boxes, int count) {
  Task task;
  task.kernel = kernel;
  task.arguments = arguments;
  task.threads = min(count + 1, MAX_THREADS);
  for (int i = 0; i < task.threads; i++) task.stretches[i].taken = 0;
  for (int i = 1; i < task.threads; i++) {
    boxes[i - 1]->task = &task;
    boxes[i - 1]->self = i;
    __atomic_store_n(&boxes[i - 1]->state, POSTED, __ATOMIC_RELEASE);
  }
  bool sound = task.run(0);
  for (int i = 1; i < task.threads; i++) {
    Mailbox& box = *boxes[i - 1];
    if (change(&box.state, POSTED, IDLE)) continue;
    while (!change(&box.state, DONE, IDLE)) relax();
    sound &= box.result != 0;
  }
  return sound;
}
