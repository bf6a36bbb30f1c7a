// Lays arrays out one after another, in memory that the caller owns and has zeroed.
#pragma once
#include "../common/types.h"

struct Arena {
  unsigned long long end;  // an address; from 0, it measures the memory that a layout needs

  template <class T>
  T* take(i64 count) {
    u64 start = (end + 63) / 64 * 64;
    end = start + count * sizeof(T);
    return reinterpret_cast<T*>(start);
  }
};
