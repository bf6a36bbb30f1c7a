// The CPU as a backend of the frame driver. sparsecast_kernels/records.py mirrors the record.
#pragma once
#include "../driver/stages.h"
#include "team.h"

struct CpuStages : Stages {
  FrameContext fc;
  // By slot. Without them, READ stops at the symbols.
  u8* pictures[PICTURES];
  u16* cdfs;               // [slot][slice][context][symbol]: the tables that each slice ended with
  u8* slice_data;          // WRITE puts slices `slice_room` apart, and READ takes them end to end
  u32* histogram;          // counts the symbols that are written, unless it is null
  const Workers* workers;  // or null
  i64 slice_room;
  u64 last_mark, ticks[SPANS];

  // Runs a kernel, which takes a FrameContext, a Team and these arguments.
  template <auto KERNEL, class... Arguments>
  void spread(Arguments... arguments) {
    run_as_team(workers, [&](const Team* team) { KERNEL(fc, team, arguments...); });
  }
};

// Runners for Stages. The encoder's leaves to the decoder's what they have in common.
EXPORT void sc_run_decoder_stage(Stages*);
EXPORT void sc_run_encoder_stage(Stages*);

// A counter that rises steadily, at a rate that the caller measures.
INLINE u64 ticks_now() {
  u64 ticks = 0;
#if defined(__x86_64__)
  ticks = __builtin_ia32_rdtsc();
#elif defined(__aarch64__)
  asm volatile("mrs %0, cntvct_el0" : "=r"(ticks));
#endif
  return ticks;
}
