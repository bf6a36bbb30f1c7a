// The intra stage. Each block waits for its neighbours, so what counts is the time of one block.
// Three warps share it: the CPU's steps run side by side, and the ones that lose are thrown away.
#include "row.cuh"
#include "wavefront.cuh"
// The shared block code calls the functions above.
#include "../common/intra.h"

// Chroma's modes depend on the first luma mode, so it is coded for both outcomes. The last warp
// finds the first quarter's mode for itself, and so never waits for the second.
enum Role { UNSPLIT_AND_CHROMA, QUARTERS, QUARTERS_CHROMA, ROLES };

constexpr int NO_LIMIT_YET = 1 << 30;

struct Attempt {
  BlockScratch scratch;
  IntraScratch intra;
  float directions[MAX_ATOMS * ATOMS];
  Cost luma_cost, chroma_cost;
  int chroma_mode;
};

struct Team {
  Attempt attempts[ROLES];
  volatile int limit;  // of the quarters, once it is known; it only ends lost work sooner
};

INLINE void make_attempt(const FrameContext& fc, Team& team, IntraBlock& b) {
  int role = warp_in_block();
  Attempt& own = team.attempts[role];
  auto limit = [&] {
    int known = from_lane(int(team.limit), 0);
    return known == NO_LIMIT_YET ? b.limit : Cost(known);
  };
  Cost luma;
  if (role == UNSPLIT_AND_CHROMA) {
    luma = code_unsplit(fc, own.scratch, own.intra, b);
    if (leader()) team.limit = int(min<Cost>(quarters_limit(fc, b, luma), NO_LIMIT_YET));
  } else {
    luma = code_quarters(fc, own.scratch, own.intra, b, role == QUARTERS ? 4 : 1, limit);
  }
  bool may_win = luma < (role == UNSPLIT_AND_CHROMA ? b.limit : limit());
  Cost chroma = role != QUARTERS && may_win ? code_intra_chroma(fc, own.scratch, own.intra, b) : 0;
  if (!leader()) return;
  own.luma_cost = luma;
  own.chroma_cost = chroma;
  own.chroma_mode = b.block.chroma_mode;
}

// The warp whose luma won takes its chroma, and stores the block if it beats the inter stage's.
INLINE void keep_winner(const FrameContext& fc, Team& team, IntraBlock& b) {
  Cost limit = quarters_limit(fc, b, team.attempts[UNSPLIT_AND_CHROMA].luma_cost);
  bool split = team.attempts[QUARTERS].luma_cost < limit;
  if (warp_in_block() != (split ? QUARTERS : UNSPLIT_AND_CHROMA)) return;
  Attempt& own = team.attempts[warp_in_block()];
  const Attempt& chroma = split ? team.attempts[QUARTERS_CHROMA] : own;
  if (own.luma_cost + chroma.chroma_cost >= b.limit) return;
  if (split) {
    b.block.chroma_mode = u8(chroma.chroma_mode);
    int at = patch_offset(4);
    copy_samples<128>(chroma.scratch.prediction.at + at, own.scratch.prediction.at + at);
    for (int patch = 4; patch < PATCHES; patch++)
      copy_code(chroma.scratch.codes[patch], own.scratch.codes[patch]);
  }
  store_intra_block(fc, own.scratch, b);
}

// One thread, before the stage. A key frame has had no inter stage to do this.
extern "C" __global__ void clear_terms(Frame frame) {
  if (!threadIdx.x) *frame->fc.cursors = 0;
}

extern "C" __global__ void code_intra(Frame frame) {
  __shared__ Team team;
  const FrameContext& fc = frame->fc;
  Attempt& own = team.attempts[warp_in_block()];
  if (leader()) own.scratch.pursuit.directions = {own.directions, own.directions};
  auto code = [&](int column, int row) {
    IntraBlock b = load_intra_block(fc, own.scratch, own.intra, column, row);
    if (!threadIdx.x) team.limit = NO_LIMIT_YET;
    __syncthreads();
    make_attempt(fc, team, b);
    __syncthreads();
    keep_winner(fc, team, b);
  };
  follow_wavefront(*frame, [&](const Block& block) { return fc.key || block.cost; }, code);
}
