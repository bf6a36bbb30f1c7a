// Encodes and decodes the second frame of a one-slice stream from inputs on stdin, each after
// its length. Writes the slice, the encoder's picture and the decoder's. For aarch64 Linux, with
// no C library, which would take minutes to cross-compile.
#include "../../kernels/common/types.h"

extern "C" {
void sc_search(const FrameContext*, const void*, int);
void sc_refine_merge(const FrameContext*, const void*, int);
void sc_merge_superblocks(const FrameContext*, const void*, int, int);
void sc_find_corrections(const FrameContext*, const void*, int);
void sc_choose_gains(const FrameContext*);
void sc_apply_corrections(const FrameContext*, const void*);
void sc_code_inter(const FrameContext*, const void*);
void sc_code_intra(const FrameContext*, const void*);
void sc_deblock(const FrameContext*, const void*);
void sc_write(const FrameContext*, const void*, u8*, i64, int*, u32*);
int sc_decode(const FrameContext*, const void*, const u8*, const int*, int);
}

constexpr long READ = 63, WRITE = 64, EXIT = 93;

static long system_call(long number, long file, void* data = nullptr, long size = 0) {
  register long x8 asm("x8") = number, x0 asm("x0") = file, x2 asm("x2") = size;
  register void* x1 asm("x1") = data;
  asm volatile("svc 0" : "+r"(x0) : "r"(x8), "r"(x1), "r"(x2) : "memory");
  return x0;
}

alignas(64) static u8 arena[8 << 20];
static u8* unused = arena;

template <class T>
T* zeros(long count) {
  u8* start = unused;
  unused += (count * sizeof(T) + 63) / 64 * 64;
  return reinterpret_cast<T*>(start);
}

static u8* read_bytes(long size) {
  u8* data = zeros<u8>(size);
  for (long done = 0, got; done < size; done += got)
    if ((got = system_call(READ, 0, data + done, size - done)) <= 0) system_call(EXIT, 2);
  return data;
}

template <class T>
T* next() {
  return reinterpret_cast<T*>(read_bytes(*reinterpret_cast<u32*>(read_bytes(4))));
}

extern "C" __attribute__((visibility("default"))) void _start() {
  FrameContext* fc = next<FrameContext>();
  int blocks = fc->columns * fc->rows, *bounds = zeros<int>(2);
  auto picture = [&](u8* y) { return FrameBuffer{y, y + 256 * blocks, y + 320 * blocks}; };
  fc->source = fc->padded_source = picture(next<u8>());
  fc->reference = picture(next<u8>());
  fc->atoms = next<i16>(), fc->cdfs = next<u16>(), fc->spectra = next<i16>(),
  fc->grams = next<float>();
  fc->rates = next<u8>();
  fc->atom_rates = next<float>();
  fc->bank_order = next<u8>();
  fc->filters = next<i16>();
  fc->typical_rates = next<i16>();
  fc->step_offsets = next<i8>();
  fc->stats = next<BlockStats>();
  fc->inherited_cdfs = next<u16>();
  fc->adapted_cdfs = nullptr;
  fc->caches = zeros<CostCache>(blocks);
  fc->filter = zeros<FilterState>(1);
  fc->corrections = zeros<i8>(256 * blocks);
  fc->blocks = zeros<Block>(blocks), fc->terms = zeros<Term>(2 * blocks * BLOCK_TERMS),
  fc->cursors = zeros<u32>(fc->rows);
  u8 *pixels = zeros<u8>(2 * 384 * blocks), *slice = zeros<u8>(7 * BLOCK_TERMS * blocks);

  fc->recon = picture(pixels);
  for (int parity = 0; parity < 2; parity++) sc_search(fc, nullptr, parity);
  for (int parity = 0; parity < 2; parity++) sc_refine_merge(fc, nullptr, parity);
  for (int size = 2; size <= 8; size *= 2)
    for (int parity = 0; parity < 2; parity++) sc_merge_superblocks(fc, nullptr, size, parity);
  sc_code_inter(fc, nullptr);
  sc_code_intra(fc, nullptr);
  sc_deblock(fc, nullptr);
  sc_find_corrections(fc, nullptr, true);
  sc_choose_gains(fc);
  sc_apply_corrections(fc, nullptr);
  sc_write(fc, nullptr, slice, 0, bounds + 1, nullptr);
  fc->recon = picture(pixels + 384 * blocks);
  int sound = sc_decode(fc, nullptr, slice, bounds, 1);
  sc_find_corrections(fc, nullptr, false);
  sc_apply_corrections(fc, nullptr);
  system_call(WRITE, 1, slice, bounds[1]);
  system_call(WRITE, 1, pixels, 2 * 384 * blocks);
  system_call(EXIT, !sound);
}
