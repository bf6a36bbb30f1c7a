// The team that the shared block code is written for: one warp, whose lanes all follow the same
// path. Helpers that write shared memory have a barrier on both sides.
#pragma once
#include "../common/types.h"

constexpr int WARP = 32;
constexpr u32 ALL_LANES = 0xFFFFFFFF;

INLINE int lane() { return threadIdx.x % WARP; }
INLINE int warp_in_block() { return threadIdx.x / WARP; }
INLINE int thread_in_grid() { return blockIdx.x * blockDim.x + threadIdx.x; }
INLINE int warp_in_grid() { return thread_in_grid() / WARP; }
INLINE int warps_in_grid() { return gridDim.x * blockDim.x / WARP; }

INLINE bool leader() { return lane() == 0; }
INLINE void sync() { __syncwarp(); }

template <class Body>
INLINE void each(int count, Body body) {
  sync();
  for (int i = lane(); i < count; i += WARP) body(i);
  sync();
}

template <class T>
INLINE T from_lane(T value, int source) {
  return __shfl_sync(ALL_LANES, value, source);
}

INLINE int total(int value) {
#if __CUDA_ARCH__ >= 800
  return __reduce_add_sync(ALL_LANES, value);
#else
  for (int step = WARP / 2; step; step /= 2) value += __shfl_xor_sync(ALL_LANES, value, step);
  return value;
#endif
}

INLINE int greatest(int value) {
#if __CUDA_ARCH__ >= 800
  return __reduce_max_sync(ALL_LANES, value);
#else
  for (int step = WARP / 2; step; step /= 2)
    value = max(value, __shfl_xor_sync(ALL_LANES, value, step));
  return value;
#endif
}

// Takes `count` from a counter for the whole warp, and returns its value before.
INLINE u32 take(u32* counter, u32 count) {
  return from_lane(leader() ? atomicAdd(counter, count) : 0u, 0);
}

INLINE int lowest_bit(u64 bits) { return __ffsll(bits) - 1; }
INLINE int bit_count(u64 bits) { return __popcll(bits); }
INLINE int bit_length(u32 value) { return 32 - __clz(value); }
INLINE int absolute(int value) { return magnitude(value); }
INLINE float absolute(float value) { return fabsf(value); }
INLINE int nearest(float value) { return __float2int_rn(value); }
INLINE float square_root(float value) { return sqrtf(value); }
INLINE int multiply_q15(int value, int factor) { return (value * factor + 16384) >> 15; }

INLINE void add_to(i64& sum, i64 amount) {
  if (leader()) atomicAdd(reinterpret_cast<u64*>(&sum), u64(amount));
}

template <int N>
INLINE void copy_samples(const u8* from, u8* to) {
  each(N, [&](int i) { to[i] = from[i]; });
}
template <int N>
INLINE void fill_samples(u8* to, u8 value) {
  each(N, [&](int i) { to[i] = value; });
}
template <int N>
INLINE void smooth_line(const u8* from, u8* to) {
  each(N, [&](int i) { to[i] = u8((from[i] + 2 * from[i + 1] + from[i + 2] + 2) >> 2); });
}
