// The codec's arithmetic coder, a batch of symbols at a time, for the published methods.
#include "../cpu/range_coder.h"

inline void* operator new(decltype(sizeof 0), void* at) noexcept { return at; }

namespace {

constexpr int SCRATCH = CONTEXTS - 1;
constexpr int MAX_VALUE = 32;  // bytes

struct Stream {
  int reads;
  i64 room;
  u8 seen[CONTEXTS];
  Cdfs tables;
  union {
    Writer writer;
    Reader reader;
  };
};

// Replaces each value by what `code` returns for it. False if the writer's buffer is full.
template <class Code>
bool code_each(Stream& stream, int* values, i64 count, Code code) {
  for (i64 i = 0; i < count; i++) {
    if (!stream.reads && stream.writer.bits_written() / 8 + MAX_VALUE > stream.room) return false;
    values[i] = stream.reads ? code(stream.reader, i, 0) : code(stream.writer, i, values[i]);
  }
  return true;
}

}  // namespace

EXPORT int sc_stream_size() { return sizeof(Stream); }

// `stream` is zeroed and 32-byte aligned. `data` is what to read, or room to write in.
EXPORT int sc_stream_open(Stream* stream, const u16* cdfs, u8* data, i64 size, int reads) {
  stream->reads = reads;
  stream->room = size;
  __builtin_memcpy(&stream->tables, cdfs, sizeof(Cdfs));
  if (reads)
    return (new (&stream->reader) Reader(&stream->tables, data, int(size)))->starts_in_range();
  new (&stream->writer) Writer(stream->tables, data, nullptr);
  return true;
}

EXPORT int sc_stream_finish(Stream* stream) { return stream->writer.finish(); }

EXPORT i64 sc_stream_written(Stream* stream) { return stream->writer.bits_written(); }

// Values under 16. A context adapts quickly while it is new.
EXPORT int sc_stream_symbols(Stream* stream, int* values, i64 count, const int* contexts) {
  return code_each(*stream, values, count, [&](auto& coder, i64 i, int value) {
    u8& seen = stream->seen[contexts[i]];
    seen += seen < 255;
    return coder.symbol(contexts[i], value, min(bit_length(seen + 3), 7));
  });
}

EXPORT int sc_stream_bits(Stream* stream, int* values, i64 count, const int* lengths) {
  return code_each(*stream, values, count, [&](auto& coder, i64 i, int value) {
    int coded = 0;
    for (int bit = lengths[i] - 1; bit >= 0; bit--) coded = 2 * coded + coder.bit(value >> bit & 1);
    return coded;
  });
}

EXPORT int sc_stream_flag(Stream* stream, int value, int no, int yes) {
  bool fits = code_each(*stream, &value, 1, [&](auto& coder, i64, int flag) {
    u16x16 cdf = 65535;
    cdf[0] = 0;
    cdf[1] = u16(65535LL * no / (no + yes));
    coder.replace(SCRATCH, reinterpret_cast<u16*>(&cdf));
    return coder.symbol(SCRATCH, flag) > 0;
  });
  return fits ? value : -1;
}

// Values under `size`, a hexadecimal digit at a time. sums[v] totals the weights before v.
EXPORT int sc_stream_weighted(Stream* stream, int* values, i64 count, const i64* sums, int size) {
  return code_each(*stream, values, count, [&](auto& coder, i64, int value) {
    int first = 0;
    for (int shift = (bit_length(size - 1) + 3) / 4 * 4 - 4; shift >= 0; shift -= 4) {
      auto before = [&](int digit) { return sums[min(first + (digit << shift), size)]; };
      i64 weight = max<i64>(before(SYMBOLS) - before(0), 1);
      u16 cdf[SYMBOLS];
      for (int digit = 0; digit < SYMBOLS; digit++)
        cdf[digit] = u16((before(digit) - before(0)) * 65535 / weight);
      coder.replace(SCRATCH, cdf);
      first += coder.symbol(SCRATCH, value >> shift & 15) << shift;
    }
    return min(first, size - 1);
  });
}
