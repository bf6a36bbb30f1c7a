// libFuzzer's entry to the native decoder, with every buffer at its exact size.
// An input is six bytes of settings and then one or two slices.
#include <stdlib.h>
#include <string.h>

#include "../../kernels/cpu/decoder.cpp"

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
  FrameContext fc{};
  fc.columns = 1 + data[0] % 6, fc.rows = 1 + data[1] % 3, fc.key = data[2] & 1;
  fc.slice_rows = data[2] & 2 ? fc.rows : (fc.rows + 1) / 2;
  fc.luma.step = fc.chroma.step = (16 + data[3] % 16) << data[3] % 192 / 16;
  fc.atoms = atoms, fc.cdfs = cdfs;
  for (int kind = 0; kind < KINDS; kind++)
    fc.first_bank[kind] = 4 * kind, fc.bank_count[kind] = 1 + data[4] % 4;
  int blocks = fc.columns * fc.rows, length = int(size) - 6;
  fc.blocks = filled<Block>(blocks, 2);
  fc.terms = static_cast<Term*>(malloc(blocks * BLOCK_TERMS * sizeof(Term)));
  for (FrameBuffer* picture : (FrameBuffer*[]){&fc.reference, &fc.recon})
    *picture = {filled<u8>(256 * blocks, 3), filled<u8>(64 * blocks, 4),
                filled<u8>(64 * blocks, 5)};
  FilterState filter{};
  fc.tools = tools_of(data[2] & 8 ? 1 : 2);
  fc.has_step_offsets = fc.tools & STEP_OFFSETS && data[2] & 16;
  fc.layer = data[2] >> 5 & 1;
  fc.filters = filters;
  fc.filter = &filter;
  fc.corrections = filled<i8>(256 * blocks, 7);
  fc.adapted_cdfs = static_cast<u16*>(malloc(2 * CONTEXTS * SYMBOLS * sizeof(u16)));
  int bounds[3] = {0, fc.slice_rows == fc.rows ? length : min<int>(data[5], length), length};
  bool pixels = !(data[2] & 4);
  if (sc_decode(&fc, nullptr, data + 6, bounds, pixels) && pixels) {
    sc_deblock_slice_edges(&fc);
    sc_find_corrections(&fc, nullptr, false);
    sc_apply_corrections(&fc, nullptr);
  }
  for (FrameBuffer picture : (FrameBuffer[]){fc.reference, fc.recon})
    free(picture.y), free(picture.u), free(picture.v);
  free(fc.blocks), free(fc.terms), free(fc.corrections), free(fc.adapted_cdfs);
  return 0;
}
