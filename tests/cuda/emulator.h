// Runs CUDA kernels on one CPU thread. Each CUDA thread is a coroutine that runs alone until it
// meets a barrier or a warp exchange, so lanes are never in step by accident.
#include <ucontext.h>

#include <algorithm>
#include <cmath>
#include <cstdint>
#include <cstdlib>
#include <cstring>
#include <numeric>
#include <random>
#include <tuple>
#include <vector>

#define ON_GPU 1
#define __global__
#define __device__
#define __host__
#define __shared__ static
#define __forceinline__ inline
#define __noinline__
#define __launch_bounds__(threads, blocks)
#define sync warp_barrier  // the C library has a sync of its own

struct Index {
  unsigned x;
};
static Index threadIdx, blockIdx, blockDim, gridDim;

namespace emulator {

enum Wait { NOTHING, FOR_WARP, FOR_BLOCK, FINISHED };
constexpr size_t STACK_BYTES = 96 << 10;

#if defined(__x86_64__) && !defined(__SANITIZE_ADDRESS__)
// swapcontext makes a system call, which would dominate the run time.
struct Context {
  void* stack;
};
extern "C" void swap_stacks(Context* from, Context* to);
asm(R"(.text
swap_stacks:
  .irp r, rbx, rbp, r12, r13, r14, r15
  push %\r
  .endr
  mov %rsp, (%rdi)
  mov (%rsi), %rsp
  .irp r, r15, r14, r13, r12, rbp, rbx
  pop %\r
  .endr
  ret)");
static void make(Context& context, char* stack, void (*entry)()) {
  void** top = reinterpret_cast<void**>(stack + STACK_BYTES);
  top[-2] = reinterpret_cast<void*>(entry);
  context.stack = top - 8;
}
#else
using Context = ucontext_t;
static void swap_stacks(Context* from, Context* to) { swapcontext(from, to); }
static void make(Context& context, char* stack, void (*entry)()) {
  getcontext(&context);
  context.uc_stack.ss_sp = stack, context.uc_stack.ss_size = STACK_BYTES;
  makecontext(&context, entry, 0);
}
#endif

struct Thread {
  Context context;
  std::vector<char> stack;
  Wait wait;
  int line;
  uint32_t offer;
};

static Thread threads[256];
static uint32_t exchanged[256];
static Context scheduler;
static void (*kernel)(void**);
static void** arguments;

static void wait_for(Wait wait, int line, uint32_t offer = 0) {
  Thread& self = threads[threadIdx.x];
  self.wait = wait, self.line = line, self.offer = offer;
  swap_stacks(&self.context, &scheduler);
}

static void thread_main() {
  kernel(arguments);
  wait_for(FINISHED, 0);
}

// What each lane of this warp offered at this line.
static const uint32_t* exchange(uint32_t offer, int line) {
  wait_for(FOR_WARP, line, offer);
  return exchanged + threadIdx.x / 32 * 32;
}

// Runs one warp until it finishes or waits for the block. Every mask here is the full warp.
static bool run_warp(unsigned first, const std::vector<int>& lanes) {
  for (Thread* warp = threads + first;;) {
    for (int lane : lanes) {
      threadIdx.x = first + lane;
      swap_stacks(&scheduler, &warp[lane].context);
    }
    for (int lane = 0; lane < 32; lane++) {
      if (warp[lane].wait != warp->wait || warp[lane].line != warp->line) return false;
      exchanged[first + lane] = warp[lane].offer;
    }
    if (warp->wait != FOR_WARP) return true;
  }
}

// 0 is forwards, 1 backwards, and any other number seeds a shuffle.
static std::vector<int> ordered(unsigned count, int order) {
  std::vector<int> items(count);
  std::iota(items.begin(), items.end(), 0);
  if (order == 1) std::reverse(items.begin(), items.end());
  if (order > 1) std::shuffle(items.begin(), items.end(), std::mt19937(order));
  return items;
}

static bool run_block(const std::vector<int>& warps, const std::vector<int>& lanes) {
  for (unsigned i = 0; i < blockDim.x; i++) {
    threads[i].stack.resize(STACK_BYTES + 64 * i);  // staggered, to spread over the cache
    make(threads[i].context, threads[i].stack.data() + 64 * i, thread_main);
  }
  do {
    for (int warp : warps)
      if (!run_warp(32 * warp, lanes)) return false;
    for (int warp : warps)
      if (threads[32 * warp].wait != threads->wait) return false;
  } while (threads->wait != FINISHED);
  return true;
}

template <class... Parameters>
void call(void (*function)(Parameters...), void** values) {
  std::apply(function, std::tuple<Parameters...>{*static_cast<Parameters*>(*values++)...});
}

template <class... Parameters>
bool sizes_match(void (*)(Parameters...), int count, const int* sizes) {
  return count == sizeof...(Parameters) && ((*sizes++ == sizeof(Parameters)) && ...);
}

#ifdef __x86_64__
struct FlushToZero {
  unsigned before = __builtin_ia32_stmxcsr();
  FlushToZero() { __builtin_ia32_ldmxcsr(before | 0x8040); }
  ~FlushToZero() { __builtin_ia32_ldmxcsr(before); }
};
#else
struct FlushToZero {};
#endif

// Returns 0, or 1 for wrong arguments, or 2 if threads did not meet at the same barrier.
template <auto KERNEL>
int launch(unsigned blocks, unsigned block_threads, int order, int count, const int* sizes,
           void** values) {
  if (!sizes_match(KERNEL, count, sizes)) return 1;
  gridDim.x = blocks, blockDim.x = block_threads, arguments = values;
  kernel = [](void** given) { call(KERNEL, given); };
  std::vector<int> warps = ordered(block_threads / 32, order), lanes = ordered(32, order);
  FlushToZero as_cupy_compiles;
  for (int block : ordered(blocks, order)) {
    blockIdx.x = block;
    if (!run_block(warps, lanes)) return 2;
  }
  return 0;
}

template <class To, class From>
To same_bits(From value) {
  static_assert(sizeof(To) == sizeof(From));
  To result;
  std::memcpy(&result, &value, sizeof value);
  return result;
}

}  // namespace emulator

#define EMULATE(name)                                                                   \
  extern "C" int launch_##name(unsigned blocks, unsigned threads, int order, int count, \
                               const int* sizes, void** values) {                       \
    return emulator::launch<name>(blocks, threads, order, count, sizes, values);        \
  }

#define CALLER int line = __builtin_LINE()
inline void __syncthreads(CALLER) { emulator::wait_for(emulator::FOR_BLOCK, line); }
inline void __syncwarp(CALLER) { emulator::exchange(0, line); }
inline void __threadfence() {}

template <class T>
T __shfl_sync(unsigned, T value, int lane, CALLER) {
  return emulator::same_bits<T>(
      emulator::exchange(emulator::same_bits<uint32_t>(value), line)[lane % 32]);
}
template <class T>
T __shfl_xor_sync(unsigned mask, T value, int flip, CALLER) {
  return __shfl_sync(mask, value, threadIdx.x % 32 ^ flip, line);
}
inline unsigned __ballot_sync(unsigned, bool vote, CALLER) {
  const uint32_t* votes = emulator::exchange(vote, line);
  unsigned bits = 0;
  for (int lane = 0; lane < 32; lane++) bits |= votes[lane] << lane;
  return bits;
}
inline int __reduce_add_sync(unsigned, int value, CALLER) {
  const uint32_t* values = emulator::exchange(value, line);
  return int(std::accumulate(values, values + 32, 0u));
}
inline int __reduce_max_sync(unsigned, int value, CALLER) {
  const uint32_t* values = emulator::exchange(value, line);
  return int(*std::max_element(values, values + 32, [](int a, int b) { return a < b; }));
}

template <class T>
T atomicAdd(T* at, T amount) {
  return (*at += amount) - amount;
}
template <class T>
T __ldg(const T* at) {
  return *at;
}
inline int __float_as_int(float value) { return emulator::same_bits<int>(value); }
inline float __int_as_float(int value) { return emulator::same_bits<float>(value); }
inline int __float2int_rn(float value) { return int(std::nearbyint(value)); }
inline unsigned __funnelshift_r(unsigned low, unsigned high, unsigned shift) {
  return unsigned((uint64_t(high) << 32 | low) >> shift % 32);
}
inline int __ffsll(long long bits) { return __builtin_ffsll(bits); }
inline int __popcll(unsigned long long bits) { return __builtin_popcountll(bits); }
inline int __clz(unsigned bits) { return bits ? __builtin_clz(bits) : 32; }

inline unsigned __vabsdiffu4(unsigned a, unsigned b) {
  unsigned bytes = 0;
  for (int at = 0; at < 32; at += 8)
    bytes |= unsigned(std::abs(int(a >> at & 255) - int(b >> at & 255))) << at;
  return bytes;
}
inline unsigned __dp4a(unsigned a, unsigned b, unsigned sum) {
  for (int at = 0; at < 32; at += 8) sum += (a >> at & 255) * (b >> at & 255);
  return sum;
}
inline int __dp4a(int a, int b, int sum) {
  for (int at = 0; at < 32; at += 8) sum += int8_t(a >> at) * int8_t(b >> at);
  return sum;
}
inline int __dp2a_lo(int a, int b, int sum) {
  return sum + int16_t(a) * int8_t(b) + int16_t(a >> 16) * int8_t(b >> 8);
}
inline int __dp2a_hi(int a, int b, int sum) { return __dp2a_lo(a, b >> 16, sum); }
inline unsigned __vsadu4(unsigned a, unsigned b) {
  return __dp4a(__vabsdiffu4(a, b), 0x01010101u, 0u);
}
