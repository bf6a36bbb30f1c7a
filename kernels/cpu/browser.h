// The one stream of a WebAssembly instance, and its memory.
#pragma once
#include "../driver/arena.h"
#include "stages.h"

inline CpuStages stages;
inline Arena arena;

inline void grow_memory(u64 end) {
  constexpr u64 PAGE = 65536;
  u64 pages = (end + PAGE - 1) / PAGE, present = __builtin_wasm_memory_size(0);
  if (pages > present && __builtin_wasm_memory_grow(0, pages - present) == -1UL) __builtin_trap();
}

// The memory is zeros unless an earlier stream has used it.
template <class T>
T* allocate(i64 count) {
  T* start = arena.take<T>(count);
  grow_memory(arena.end);
  return start;
}
