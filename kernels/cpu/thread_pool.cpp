// Hands a task to worker threads. A worker spins while it is held and for a moment after, because
// waking a sleeping thread can take as long as a whole stage.
#include "team.h"

namespace {

struct Task {
  void (*function)(void*, const Team*);
  void* context;
  int threads;
  Stretch stretches[MAX_THREADS];

  void run(int self) {
    Team team{self, threads, stretches};
    function(context, &team);
  }
};

enum State : i64 { IDLE, POSTED, TAKEN, DONE };
constexpr int SPINS = 50000;  // about a millisecond, which bridges the gaps between calls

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

// Four zeroed words to Python, which sets the first while a call may have work.
struct Mailbox {
  i64 is_held, state;
  Task* task;
  i64 self;
};

// A worker's work. Returns once it has not been held for a millisecond or so.
EXPORT void sc_worker_loop(Mailbox* box) {
  for (int spin = 0; spin < SPINS; spin++, relax()) {
    if (__atomic_load_n(&box->is_held, __ATOMIC_RELAXED)) spin = 0;
    if (!change(&box->state, POSTED, TAKEN)) continue;
    box->task->run(int(box->self));
    __atomic_store_n(&box->state, DONE, __ATOMIC_RELEASE);
  }
}

void run_task(const Workers& workers, int max_threads, void (*function)(void*, const Team*),
              void* context) {
  Task task;
  task.function = function;
  task.context = context;
  task.threads = min(int(workers.count) + 1, max_threads);
  for (int i = 0; i < task.threads; i++) task.stretches[i].taken = 0;
  for (int i = 1; i < task.threads; i++) {
    Mailbox& box = *workers.boxes[i - 1];
    box.task = &task;
    box.self = i;
    __atomic_store_n(&box.state, POSTED, __ATOMIC_RELEASE);
  }
  task.run(0);
  for (int i = 1; i < task.threads; i++) {
    Mailbox& box = *workers.boxes[i - 1];
    if (change(&box.state, POSTED, IDLE)) continue;
    while (!change(&box.state, DONE, IDLE)) relax();
  }
}
