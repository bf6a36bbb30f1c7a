// Encodes and decodes a one-slice stream at qp 27, in the memory layout that a browser uses. Stdin
// has its columns, rows and frames, the dictionary and the pictures, each after its length. It
// writes each slice, and then each decoded picture. For aarch64 Linux, with no C library, which
// would take minutes to cross-compile.
#define __builtin_wasm_memory_size(index) ~0UL
#define __builtin_wasm_memory_grow(index, pages) 0
#include "../../kernels/cpu/browser.cpp"
#include "../../kernels/cpu/browser_encoder.cpp"
#include "../../kernels/driver/decoder.cpp"
#include "../../kernels/driver/encoder.cpp"

asm(".bss\n.balign 64\n.globl __heap_base\n__heap_base: .skip 1 << 25\n.text");

constexpr long SYS_READ = 63, SYS_WRITE = 64, SYS_EXIT = 93;

static long system_call(long number, long file, void* data = nullptr, long size = 0) {
  register long x8 asm("x8") = number, x0 asm("x0") = file, x2 asm("x2") = size;
  register void* x1 asm("x1") = data;
  asm volatile("svc 0" : "+r"(x0) : "r"(x8), "r"(x1), "r"(x2) : "memory");
  return x0;
}

static u8* read_bytes(long size) {
  u8* data = sc_allocate(size);
  for (long done = 0, got; done < size; done += got)
    if ((got = system_call(SYS_READ, 0, data + done, size - done)) <= 0) system_call(SYS_EXIT, 2);
  return data;
}

template <class T>
T* next() {
  return reinterpret_cast<T*>(read_bytes(*reinterpret_cast<u32*>(read_bytes(4))));
}

extern "C" __attribute__((visibility("default"))) void _start() {
  sc_reset();
  const int* shape = next<int>();
  int columns = shape[0], rows = shape[1], frames = shape[2], bytes = 384 * columns * rows;
  auto *atoms = next<i16>(), *filters = next<i16>();
  auto* cdfs = next<u16>();
  auto* bank_counts = next<u8>();
  sc_start_stream(3, columns, rows, rows, atoms, cdfs, filters, bank_counts);
  u8* source = sc_equip_encoder(next<u8>());
  auto* encoder = reinterpret_cast<Encoder*>(sc_allocate(sc_encoder_size(columns, rows)));
  sc_start_encoder(encoder, &stages);
  auto* rate_control = allocate<RateControl>(1);
  rate_control->retarget({.qp = 27});

  struct Packet {
    FrameResult result;
    u8* slice;
    int size;
  }* packets = allocate<Packet>(frames);
  constexpr int TIERS[] = {0, 2, 1, 2};
  for (int number = 0, phase = 0; number < frames; number++, phase++) {
    __builtin_memcpy(source, next<u8>(), bytes);
    sc_begin_encoding(encoder, rate_control, sc_preset(1), OMP, nullptr, UNLIMITED, number, phase,
                      0, TIERS[phase % CYCLE], UNLIMITED);
    sc_finish_encoding(encoder, 0);
    if (encoder->result.is_changed) phase = 0;
    int size = *sc_slice_sizes();
    packets[number] = {encoder->result, sc_allocate(size), size};
    __builtin_memcpy(packets[number].slice, sc_slice(0), size);
    system_call(SYS_WRITE, 1, sc_slice(0), size);
  }

  bool sound = true;
  for (int number = 0; number < frames; number++) {
    auto [result, slice, size] = packets[number];
    sc_set_slices(slice);
    *sc_slice_sizes() = size;
    sound &= sc_begin_decoding(&stages, number, 0, result.distance) &&
             sc_finish_decoding(&stages, number, 0, result.step_code, CHROMA_OFFSET,
                                result.has_step_offsets, false);
    system_call(SYS_WRITE, 1, sc_picture(sc_recon_slot()), bytes);
  }
  system_call(SYS_EXIT, !sound);
}
