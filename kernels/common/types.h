// The records that every backend shares. sparsecast_kernels/layout.py and records.py mirror them,
// and a test compares every offset.
#pragma once

#ifdef __CUDACC_RTC__
#define ON_GPU 1
#endif
#ifdef ON_GPU
#define INLINE __device__ __forceinline__
#define ROUTINE __device__ __noinline__
#define TABLE static __device__ const
#define CONSTEXPR __host__ __device__ constexpr
#else
#define INLINE inline __attribute__((always_inline))
#define ROUTINE inline __attribute__((noinline))
#define TABLE static constexpr
#define CONSTEXPR constexpr
#endif

using u8 = unsigned char;
using i8 = signed char;
using u16 = unsigned short;
using i16 = short;
using u32 = unsigned;
using u64 = unsigned long long;
using i64 = long long;

// A rate-distortion cost J = D / lambda + R. Costs and rates are in sixteenths of a bit.
using Cost = i64;
constexpr int BIT = 16;
constexpr Cost MAX_COST = 1LL << 60;

constexpr int ATOMS = 64;  // per bank; also the samples in an atom
constexpr int MAX_BANKS = 16;
constexpr int PATCHES = 6;  // four luma quarters, then U and V
constexpr int BLOCK_TERMS = PATCHES * ATOMS;
constexpr int MAX_BLOCK_BYTES = 7 * BLOCK_TERMS;  // a symbol takes up to 16 bits, and a term 50
// Quarter pixels. The difference of two vectors has to fit the 13 plain bits of the largest number.
constexpr int MAX_VECTOR = 4096;
constexpr int SHIFTS = 4;  // the most whole-picture motions that a frame's search is given
// A patch that needs more atoms than this takes bank 0, where pursuit has a closed form. OMP's work
// grows with the square of the count, and a dense patch gains little from a learned bank.
constexpr int MAX_ATOMS = 24;
constexpr int STILL_SIZE = 4;           // blocks; smaller still squares break up the motion field
constexpr int MAX_COEFFICIENT = 32639;  // the most that splits into two signed bytes
constexpr int MAX_LEVEL = 8191;         // the 13 plain bits of the largest number

// Each kind of patch has banks and probability tables of its own.
enum Kind { INTER_SMALL, INTER_LARGE, INTRA_SMALL, INTRA_LARGE, CHROMA, COARSE, KINDS };
enum FilterGroup { INTRA_GROUP, CODED_GROUP, MOVED_GROUP, FILTER_GROUPS };
enum Solver { OMP, MPGBP };

// Motion in quarters of a luma pixel.
struct alignas(4) MotionVector {
  i16 x, y;
};

INLINE u32 packed(MotionVector v) { return u16(v.x) | u32(u16(v.y)) << 16; }
INLINE MotionVector unpacked(u32 v) { return {i16(v), i16(v >> 16)}; }
INLINE bool operator==(MotionVector a, MotionVector b) { return packed(a) == packed(b); }
INLINE bool operator!=(MotionVector a, MotionVector b) { return packed(a) != packed(b); }
INLINE MotionVector moved(MotionVector v, int x, int y) { return {i16(v.x + x), i16(v.y + y)}; }

// One non-zero of a sparse code.
struct alignas(4) Term {
  i16 atom, level;
};

struct SparseCode {
  int count, bank;
  Term terms[ATOMS];
};

// A square of the coarse layer; see coarse.h.
constexpr int CELL = 8;   // pixels
constexpr int CELLS = 8;  // along a patch
struct CoarsePatch {
  SparseCode code;
  int step_offset;
  i8 cells[ATOMS];  // D·Γ, in eighths of a pixel value; only if the code has terms
};

// Everything that a packet says about 16x16 luma pixels and their chroma.
struct alignas(16) Block {
  MotionVector vectors[4];
  u32 first_term;  // the patches' terms follow one another from here
  int cost;        // encoder only: what intra has to beat, or 0 if it is not worth a try
  u8 counts[PATCHES];
  u8 intra, split;  // split: predicted in quarters
  u8 banks[PATCHES];
  u8 large;  // luma is one 16x16 patch, in slot 0
  u8 chroma_mode;
  u8 modes[4];
  i8 step_offset;  // 0 without terms
  u8 still;        // encoder only: see still.h
  // For the quadtree's syntax: the sides, in blocks, of the largest nodes around this block that
  // have one vector, and that have no residual. Each is 0 if there is none.
  u8 merged, skipped;
};

// The residual costs of the vectors that a block has tried, direct-mapped. The search and the
// merge passes after it keep coming back to the same few.
constexpr int CACHED_COSTS = 8;
struct Match {
  MotionVector vector;
  int cost;
};
struct alignas(64) CostCache {
  Match at[CACHED_COSTS];
};

// What the encoder finds out about a block, as sums of squares. The first three are luma's.
struct alignas(16) BlockStats {
  int inter_error;  // of the motion's prediction
  int distortion;   // after coding, before the loop filters
  int variance;     // of the source
  int base_error;   // luma and chroma, weighted, after the last frame of tier 0
};

// A block against the reference, at the zero vector. Only the base layer's variance is taken.
struct StillErrors {
  int luma, chroma, variance;
};

// Sums over a sample of a frame's blocks.
struct SizeEstimate {
  i64 blocks, residual_rate, motion_rate, inter_error, variance;
};

// Planes of 16 * columns by 16 * rows luma pixels, without gaps between lines.
struct FrameBuffer {
  u8 *y, *u, *v;
};

// A picture is its Y, U and V planes end to end.
INLINE FrameBuffer planes_of(u8* picture, i64 blocks) {
  return {picture, picture + 256 * blocks, picture + 320 * blocks};
}

// A block's pixels: 16 lines of luma, then 8 lines with U on the left and V on the right.
struct alignas(32) BlockSamples {
  u8 at[24 * 16];
};

// Where a patch starts in a BlockSamples.
INLINE int patch_offset(int patch) { return (patch >> 1) * 128 + (patch & 1) * 8; }

// A sum over each patch of a block: of its pixels, or of their squared errors.
struct PatchSums {
  int at[PATCHES];
  INLINE int luma() const { return at[0] + at[1] + at[2] + at[3]; }
};
using PatchErrors = PatchSums;

// A frame's light against its reference's; see light.h. All zeros leave the reference as it is.
constexpr int KNOTS = 9, CHROMA_WEIGHTS = 3;
struct alignas(4) Light {
  i16 curve[KNOTS];               // what is added to luma, in quarters
  i16 chroma[2][CHROMA_WEIGHTS];  // an offset in quarters, then 256ths of the chroma and the luma
  i16 is_used;
};

constexpr int MAX_LIGHT_SAMPLES = 256;
struct LightSample {
  PatchSums source, reference;
  PatchErrors errors;
};

// Sums of products over an area's 2x2 cells. x and y are a cell's gradients in the source plus the
// prediction, and r is the sum of its residual.
struct GradientSums {
  int xx, yy, xy, xr, yr, rr;
};

struct Quantiser {
  int step;              // in 32nds of a pixel value
  float scale;           // coefficient units to steps
  float weight;          // cost of an error of one step
  float slope;           // steps that an atom must gain per unit of its rate
  float inverse_lambda;  // cost of a unit of squared pixel error
  int sixteenths;        // 32768ths: from four times a coefficient to sixteenths of a step
  int weight_q15;        // 32768ths: the cost of an error of a sixteenth of a step
};

// A frame's loop filter gains, and the sums from which an encoder chooses them.
struct FilterState {
  i64 sums[FILTER_GROUPS][2];
  int gains[FILTER_GROUPS];
};

// How hard the encoder looks. driver/presets.h has the values.
struct SpeedSettings {
  int solver;
  int banks;           // to correlate a patch with, the likeliest first
  int pursuits;        // how many of those get a pursuit
  int pursuit_margin;  // unless its estimate is this much worse than the best one
  int learned_gain;    // learned banks are tried only where bank 0's estimate promises to save this
  int min_gain;        // a patch is left alone unless bank 0's estimate promises to save this
  int min_block_gain;  // an inter block is skipped unless its patches together promise this
  int both_layouts;    // luma is coded as one patch and as four when their estimates are this close
  int intra_trials;  // 0: five modes; 1: eight and the best's neighbours; 2: all; 3: two are coded
  int intra_split_cost;  // over this, an intra block is coded in quarters as well
  int light_samples;     // blocks that the light is fitted to, and that tell a changed picture
  int gradient_steps;    // the most vectors that a descent along the gradients tries
  int sub_pel_rounds;    // of trying the vectors a quarter of a pixel away
  int early_exit;        // under this cost, a candidate vector ends the search
  int full_pel_cost;     // over this, the search goes beyond sub-pixel steps
  int wide_search_cost;  // over this, distant vectors are tried
  int split_cost;        // over this, quarters get their own search
  int background_cost;   // over this, the long-term reference is tried
  int intra_floor;       // intra is considered where coding the residual saves more than this
  int intra_margin;      // and tried when its estimate is under so many 16ths of the motion's
  int skip_threshold;    // the cost of error under which a patch is left alone
  int still_ratio;       // a still block may keep so many 16ths of the error that tier 0 left
  int skip_ratio;        // and any other block so many, without a look at its residual
  int merge_passes;      // of merge refinement, each over half of the blocks
  int superblocks;       // the sum of the sizes, in blocks, of the squares that then try one vector
  int coarse_planes;     // how many planes get the coarse layer, luma first
  int filter_groups;     // how many groups get the loop filter: intra, coded, then moved blocks
};

// What is fixed for one coding of a frame. A decoder has only what the packet's header gives.
struct FrameParams {
  int key, layer;
  int tier;       // the frame's place in the qp cascade, the finest being 0
  int step_code;  // luma's step, as the packet gives it
  int has_step_offsets;
  int tried_step;               // the finest of the last frames of tier 0, or 0; see still.h
  MotionVector shifts[SHIFTS];  // long vectors that every block tries, ended by a zero
  float motion_scale;           // from the vectors that the blocks hold to their first guesses
  Light light;
  Quantiser luma, chroma;
  SpeedSettings speed;
};

// All that a kernel needs for one frame.
struct FrameContext : FrameParams {
  FrameBuffer source, reference, recon;
  FrameBuffer padded_source;     // for the last row of blocks; only it and the row above are there
  FrameBuffer stored_reference;  // before light compensation
  FrameBuffer background;
  Block* blocks;
  Term* terms;
  const i8* step_offsets;  // of each block, if the frame has them
  CostCache* caches;
  BlockStats* stats;
  LightSample* light_samples;
  CoarsePatch* coarse;
  FilterState* filter;
  i8* corrections;            // the loop filter's, [block][pixel]; then the coarse layer's scratch
  const u16* inherited_cdfs;  // [slice][context][symbol], or null to start from `cdfs`
  u16* adapted_cdfs;          // where each slice leaves its own, or null
  u32* cursors;               // the next free term

  const i16* atoms;          // [bank][atom][pixel]
  const u16* cdfs;           // [context][symbol]
  const i16* filters;        // [group][class][tap]
  const i16* spectra;        // [bank][pair of frequencies][atom][2]
  const float* grams;        // [bank][atom][atom]
  const u8* rates;           // [context][symbol], from the trained tables
  const float* atom_rates;   // [kind][learned][density][atom]
  const i16* typical_rates;  // [kind][learned][atom], with a bit for rounding error
  const u8* bank_order;      // [bank context][rank]
  int first_bank[KINDS], bank_count[KINDS];

  int columns, rows, slice_rows;
  int tools;  // see formats.h
};

// These serve scalars and SIMD vectors alike. Floats are never NaN here, so each is one
// instruction.
template <class T>
INLINE T min(T a, T b) {
  return a < b ? a : b;
}
template <class T>
INLINE T max(T a, T b) {
  return a > b ? a : b;
}
template <class T>
INLINE T clamp(T value, T low, T high) {
  return min(max(value, low), high);
}
INLINE int magnitude(int value) { return value < 0 ? -value : value; }

INLINE const FrameBuffer& source_of(const FrameContext& fc, int row) {
  return row + 1 < fc.rows ? fc.source : fc.padded_source;
}

INLINE bool has_luma(const Block& b) {
  return b.counts[0] | b.counts[1] | b.counts[2] | b.counts[3];
}
INLINE bool has_chroma(const Block& b) { return b.counts[4] | b.counts[5]; }
INLINE bool has_terms(const Block& b) { return has_luma(b) || has_chroma(b); }

INLINE int patch_kind(const Block& b, int patch) {
  return patch >= 4 ? CHROMA : 2 * b.intra + b.large;
}

INLINE const i16* bank_atoms(const FrameContext& fc, int kind, int bank) {
  return fc.atoms + (fc.first_bank[kind] + bank) * ATOMS * ATOMS;
}

// The weight of an atom in D·Γ, in quarters of a pixel value.
INLINE int amplitude(int level, int step) {
  int value = min((magnitude(level) * step + 4) >> 3, 32767);
  return level < 0 ? -value : value;
}
