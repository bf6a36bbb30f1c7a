// Hands a kernel to worker threads. A worker spins for a moment after each one, because waking
// a sleeping thread can take as long as a whole stage.
#include "simd.h"

namespace {

// Every kernel takes a record, a ticket and at most seven more pointers or integers.
using Kernel = int (*)(i64, int*, i64, i64, i64, i64, i64, i64, i64);

struct Task {
  Kernel kernel;
  const i64* arguments;
  int ticket[2];

  int run() {
    const i64* a = arguments;
    return kernel(a[0], ticket, a[1], a[2], a[3], a[4], a[5], a[6], a[7]);
  }
};

enum State : i64 { IDLE, POSTED, TAKEN };
constexpr int SPINS = 20000;  // about a millisecond, which bridges the gaps within a frame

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

// Three zeroed words to Python.
struct Mailbox {
  i64 state;
  Task* task;
  i64 result;
};

// A worker's work: returns once no task has come for a millisecond or so.
EXPORT void sc_worker_loop(Mailbox* box) {
  for (int spin = 0; spin < SPINS; spin++, relax()) {
    if (!change(&box->state, POSTED, TAKEN)) continue;
    box->result = box->task->run();
    __atomic_store_n(&box->state, IDLE, __ATOMIC_RELEASE);
    spin = 0;
  }
}

// Runs a kernel here and on the workers that come in time. Returns 0 if any run of it did.
EXPORT int sc_run_parallel(Kernel kernel, const i64* arguments, Mailbox** boxes, int count) {
  Task task{kernel, arguments, {}};
  for (int i = 0; i < count; i++) {
    boxes[i]->task = &task;
    boxes[i]->result = 1;
    __atomic_store_n(&boxes[i]->state, POSTED, __ATOMIC_RELEASE);
  }
  bool sound = task.run();
  for (int i = 0; i < count; i++) {
    change(&boxes[i]->state, POSTED, IDLE);
    while (__atomic_load_n(&boxes[i]->state, __ATOMIC_ACQUIRE) != IDLE) relax();
    sound &= boxes[i]->result != 0;
  }
  return sound;
}
