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
constexpr int MAX_VECTOR = 8192;  // quarter pixels; a scroll may be as long as a screen is high
constexpr int SHIFTS = 4;         // the most whole-picture motions that a frame's search is given
constexpr int MAX_LEVEL = 8191;   // the 13 plain bits of the largest number

// Each kind of patch has banks and probability tables of its own.
enum Kind { INTER_SMALL, INTER_LARGE, INTRA_SMALL, INTRA_LARGE, CHROMA, KINDS };
enum FilterGroup { INTRA_GROUP, CODED_GROUP, MOVED_GROUP, FILTER_GROUPS };
enum Solver { OMP, MPGBP };

// Motion in quarters of a luma pixel.
struct alignas(4) MotionVector {
  i16 x, y;
};

INLINE u32 packed(MotionVector v) { return u16(v.x) | u32(u16(v.y)) << 16; }
INLINE bool operator==(MotionVector a, MotionVector b) { return packed(a) == packed(b); }
INLINE bool operator!=(MotionVector a, MotionVector b) { return packed(a) != packed(b); }
INLINE MotionVector moved(MotionVector v, int x, int y) { return {i16(v.x + x), i16(v.y + y)}; }

// One non-zero of a sparse code.
struct alignas(4) Term {
  i16 atom, level;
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
};

// What the encoder is told about a block.
struct BlockHint {
  MotionVector vector;  // where the search starts
  int step_offset;
};

// What the encoder finds out about a block's luma, as sums of squares.
struct BlockStats {
  int inter_error;  // of the motion's prediction
  int distortion;   // after coding, before the loop filters
  int variance;     // of the source
};

// Planes of 16 * columns by 16 * rows luma pixels, without gaps between lines.
struct FrameBuffer {
  u8 *y, *u, *v;
};

// A block's pixels: 16 lines of luma, then 8 lines with U on the left and V on the right.
struct alignas(32) BlockSamples {
  u8 at[24 * 16];
};

// Where a patch starts in a BlockSamples.
INLINE int patch_offset(int patch) { return (patch >> 1) * 128 + (patch & 1) * 8; }

// The squared error of each patch of a block.
struct PatchErrors {
  int at[PATCHES];
  INLINE int luma() const { return at[0] + at[1] + at[2] + at[3]; }
};

struct Quantiser {
  int step;              // in 32nds of a pixel value
  float scale;           // coefficient units to steps
  float weight;          // cost of an error of one step
  float slope;           // steps that an atom must gain per unit of its rate
  float inverse_lambda;  // cost of a unit of squared pixel error
};

// A frame's loop filter gains, and the sums from which an encoder chooses them.
struct FilterState {
  i64 sums[FILTER_GROUPS][2];
  int gains[FILTER_GROUPS];
};

// How hard the encoder looks; layout.py explains each field.
struct SpeedSettings {
  int solver;
  int banks, pursuits, least_gain;
  int both_layouts;
  int intra_trials;
  int sub_pel_rounds;
  int early_exit_satd, split_satd, wide_search_sad;
  int intra_floor, intra_margin;
  float skip_threshold, zero_threshold;
  int filter_groups;
};

// All that a kernel needs for one frame.
struct FrameContext {
  FrameBuffer source, reference, recon;
  Block* blocks;
  Term* terms;
  const BlockHint* hints;
  BlockStats* stats;
  FilterState* filter;
  i8* corrections;            // the loop filter's, [block][pixel]
  const u16* inherited_cdfs;  // [slice][context][symbol], or null to start from `cdfs`
  u16* adapted_cdfs;          // where each slice leaves its own, or null
  u32* cursors;               // the next free term

  const i16* atoms;         // [bank][atom][pixel]
  const u16* cdfs;          // [context][symbol]
  const i16* filters;       // [group][class][tap]
  const i16* spectra;       // [bank][pair of frequencies][atom][2]
  const float* grams;       // [bank][atom][atom]
  const u8* rates;          // [context][symbol], from the trained tables
  const float* atom_rates;  // [kind][learned][density][atom]
  const u8* bank_order;     // [bank context][rank]
  int first_bank[KINDS], bank_count[KINDS];

  int columns, rows, slice_rows;
  int version;  // of the format
  int key, layer;
  int has_step_offsets;
  MotionVector shifts[SHIFTS];  // long vectors that every block tries, ended by a zero
  int motion_lambda;            // SATD per 16 bits
  Quantiser luma, chroma;
  SpeedSettings speed;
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
