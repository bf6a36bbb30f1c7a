// What Python asks before it chooses a library: which one the processor runs, its layout, and what
// a format needs.
#include "../common/formats.h"
#include "simd.h"

#ifdef __x86_64__
#include <cpuid.h>
#endif

// 0 for the baseline, 1 for x86-64-v3 (AVX2), 2 for x86-64-v4 (AVX-512), and 3 for that
// with the VNNI and VBMI of Ice Lake and Zen 4.
EXPORT int sc_vector_level() {
#ifdef __x86_64__
  auto has = [](u32 word, u32 bits) { return (word & bits) == bits; };
  u32 a, b, c, d, saved;
  if (!__get_cpuid(1, &a, &b, &c, &d) ||
      !has(c, bit_OSXSAVE | bit_AVX | bit_FMA | bit_MOVBE | bit_F16C))
    return 0;
  asm("xgetbv" : "=a"(saved), "=d"(d) : "c"(0));
  if (!has(saved, 0x06) || !__get_cpuid(0x80000001, &a, &b, &c, &d) || !has(c, bit_LZCNT)) return 0;
  if (!__get_cpuid_count(7, 0, &a, &b, &c, &d) || !has(b, bit_AVX2 | bit_BMI | bit_BMI2)) return 0;
  constexpr u32 V4 = bit_AVX512F | bit_AVX512BW | bit_AVX512CD | bit_AVX512DQ | bit_AVX512VL;
  if (!has(saved, 0xE0) || !has(b, V4)) return 1;
  return has(c, bit_AVX512VNNI | bit_AVX512VBMI) ? 3 : 2;
#else
  return 0;
#endif
}

EXPORT int sc_context_size() { return sizeof(FrameContext); }

EXPORT int sc_tools_of(int version) { return tools_of(version); }
