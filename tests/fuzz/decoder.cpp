// libFuzzer's entry to the native decoder, with every buffer at its exact size.
// An input is six bytes of settings and then one or two slices.
#include <stdlib.h>
#include <string.h>

#include "../../kernels/cpu/decoder.cpp"
#include "../../kernels/driver/decoder.cpp"

void run_task(const Workers&, int, void (*)(void*, const Team*), void*) { abort(); }

template <class T>
static T* filled(int count, u32 seed) {
  u8* bytes = static_cast<u8*>(malloc(count * sizeof(T)));
  for (size_t i = 0; i < count * sizeof(T); i++)
    bytes[i] = u8((seed = seed * 1664525 + 12345) >> 24);
  return reinterpret_cast<T*>(bytes);
}

// Tables under which most symbols are small, so that inputs get far.
static const u16* tables() {
  u16* cdfs = filled<u16>(CONTEXTS * SYMBOLS, 0);
  for (int i = 0; i < CONTEXTS * SYMBOLS; i++) {
    int symbol = i % SYMBOLS, rest = 65535;
    for (int k = 0; k < symbol; k++) rest -= rest / (i / SYMBOLS < COUNT_CONTEXT ? 6 : 2);
    bool key = i / SYMBOLS >= KEY_MODE_CONTEXT && i / SYMBOLS < QUARTER_CONTEXT;
    // Only a few values of these are valid.
    int context = i / SYMBOLS;
    if (context >= TIER_CONTEXT && context < MOTION_CONTEXT)
      rest = symbol < 3 ? 65535 >> symbol : 0;
    if (context >= MOTION_CONTEXT && context < NODE_DELTA_CONTEXT)
      rest = 65535 - 2000 * min(symbol, 9) - (symbol > SPLIT) * 47000;
    cdfs[i] = u16(key ? clamp(symbol - 12, 0, 2) * 32767 : 65535 - rest);
  }
  return cdfs;
}

static const i16* filter_taps() {
  i16* taps = filled<i16>(FILTER_GROUPS * FILTER_CLASSES * FILTER_TAPS, 6);
  for (int i = 0; i < FILTER_GROUPS * FILTER_CLASSES * FILTER_TAPS; i++) taps[i] %= 64;
  return taps;
}

extern "C" int LLVMFuzzerTestOneInput(const u8* data, size_t size) {
  static const i16* atoms = filled<i16>(KINDS * 4 * ATOMS * ATOMS, 1);
  static const u16* cdfs = tables();
  static const i16* filters = filter_taps();
  if (size < 6) return 0;
  CpuStages stages{};
  FrameContext& fc = stages.fc;
  stages.runner = sc_run_decoder_stage;
  fc.columns = stages.columns = 1 + data[0] % 10;
  fc.rows = stages.rows = 1 + data[1] % 10;
  fc.slice_rows = stages.slice_rows = data[2] & 2 ? fc.rows : (fc.rows + 1) / 2;
  fc.tools = stages.tools = tools_of(data[2] & 64 ? 3 : data[2] & 8 ? 1 : 2);
  fc.atoms = atoms, fc.cdfs = cdfs;
  for (int kind = 0; kind < KINDS; kind++)
    fc.first_bank[kind] = 4 * kind, fc.bank_count[kind] = 1 + data[4] % 4;
  int blocks = fc.columns * fc.rows, length = int(size) - 6;
  fc.blocks = filled<Block>(blocks, 2);
  fc.terms = static_cast<Term*>(malloc(blocks * BLOCK_TERMS * sizeof(Term)));
  stages.reference = data[2] & 1 ? 0 : 1;
  for (int slot = 0; slot < PICTURES; slot++)
    if (slot < 2 || slot >= SLOTS) stages.pictures[slot] = filled<u8>(384 * blocks, 3 + slot);
  FilterState filter{};
  fc.filters = filters;
  fc.filter = &filter;
  fc.coarse = filled<CoarsePatch>(coarse_patches(fc), 8);
  fc.corrections = static_cast<i8*>(malloc(coarse_patches(fc) * COARSE_SIDE * COARSE_SIDE));
  constexpr int TABLE_WORDS = CONTEXTS * SYMBOLS;
  stages.cdfs = static_cast<u16*>(malloc(2 * stages.slices() * TABLE_WORDS * sizeof(u16)));
  for (int slice = 0; slice < stages.slices(); slice++)
    memcpy(stages.cdfs + (stages.slices() + slice) * TABLE_WORDS, cdfs, TABLE_WORDS * sizeof(u16));
  int first = fc.slice_rows == fc.rows ? length : min<int>(data[5], length);
  int sizes[2] = {first, length - first};
  stages.slice_sizes = sizes;
  stages.slice_data = const_cast<u8*>(data + 6);
  bool has_step_offsets = fc.tools & STEP_OFFSETS && data[2] & 16;
  u8* recon = stages.pictures[0];
  if (data[2] & 4) {  // only the symbols, as for a GPU
    stages.pictures[0] = nullptr;
    stages.runner = [](Stages* s) {
      if (s->stage == BEGIN || s->stage == READ_LIGHT || s->stage == READ) sc_run_decoder_stage(s);
    };
  }
  bool from_scene = fc.tools & STORED_SCENE && data[2] & 128;
  sc_finish_decoding(&stages, 0, data[2] >> 5 & 1, data[3] % 192, 0, has_step_offsets, from_scene);
  stages.pictures[0] = recon;
  for (u8* picture : stages.pictures) free(picture);
  free(stages.cdfs), free(fc.coarse), free(fc.blocks), free(fc.terms), free(fc.corrections);
  return 0;
}
