// Derives, from a dictionary, the tables that only an encoder reads.
#include "../common/bases.h"
#include "../common/contexts.h"
#include "elementary.h"

namespace {

constexpr int TYPICAL_DENSITY = 2;       // three atoms in a patch
constexpr float MAX_TYPICAL_RATE = 220;  // with which a patch's estimate fits 16 bits
constexpr float ATOM_UNIT = 4096;

template <class T>
T* writable(const T* table) {
  return const_cast<T*>(table);
}

constexpr Matrix<8, 8> COSINES = [] {
  Matrix<8, 8> m{};
  for (int k = 0; k < 8; k++)
    for (int x = 0; x < 8; x++) m.at[k][x] = i16(cosine(8, k, x));
  return m;
}();

// The exact DCT, rounded once, in the atom's own unit.
void transform_atom(const i16* pixels, i16* spectrum) {
  int across[8][8] = {};
  for (int y = 0; y < 8; y++)
    for (int k = 0; k < 8; k++)
      for (int x = 0; x < 8; x++) across[y][k] += pixels[8 * y + x] * COSINES.at[k][x];
  for (int frequency = 0; frequency < ATOMS; frequency++) {
    i64 sum = 1 << 25;
    for (int y = 0; y < 8; y++) sum += i64(across[y][frequency % 8]) * COSINES.at[frequency / 8][y];
    spectrum[frequency] = i16(sum >> 26);
  }
}

void prepare_bank(const i16* atoms, i16* spectra, float* gram) {
  i16 plain[ATOMS][ATOMS];
  for (int atom = 0; atom < ATOMS; atom++) transform_atom(atoms + atom * ATOMS, plain[atom]);
  for (int atom = 0; atom < ATOMS; atom++)
    for (int i = 0; i < ATOMS; i++) {
      spectra[(i / 2 * ATOMS + atom) * 2 + i % 2] = plain[atom][i];
      int product = 0;
      for (int k = 0; k < ATOMS; k++) product += plain[atom][k] * plain[i][k];
      gram[atom * ATOMS + i] = float(product) / (ATOM_UNIT * ATOM_UNIT);
    }
}

void prepare_symbol_rates(const FrameContext& fc) {
  for (int i = 0; i < CONTEXTS * SYMBOLS; i++) {
    int width = ((i + 1) % SYMBOLS ? fc.cdfs[i + 1] : 65536) - fc.cdfs[i] + 1;
    writable(fc.rates)[i] = u8(clamp(rounded(BIT * log2_of(65536.0 / width)), 0.0, 255.0));
  }
}

// Bank 0's go from the order of its atoms to the raster order of frequency.
void prepare_atom_rates(const FrameContext& fc, const u8* eighths) {
  for (int line = 0; line < KINDS * 2 * DENSITIES; line++) {
    bool is_learned = line / DENSITIES % 2;
    for (int atom = 0; atom < ATOMS; atom++) {
      float rate = eighths[line * ATOMS + (is_learned ? atom : ZIGZAG[atom])] * (BIT / 8);
      writable(fc.atom_rates)[line * ATOMS + atom] = rate;
      if (line % DENSITIES == TYPICAL_DENSITY)
        writable(fc.typical_rates)[line / DENSITIES * ATOMS + atom] =
            i16(min(rate + BIT, MAX_TYPICAL_RATE));
    }
  }
}

// Bank 0 comes first, then the others from the cheapest, and last those that the kind lacks.
void prepare_bank_order(const FrameContext& fc) {
  for (int line = 0; line < KINDS * BANK_CLASSES; line++) {
    int kind = line / BANK_CLASSES;
    int context = first_bank_context(kind) + line % BANK_CLASSES;
    auto rank_key = [&](int bank) {
      int rate = fc.rates[context * SYMBOLS + bank];
      if (bank >= fc.bank_count[kind]) rate = 256;
      return bank ? rate * MAX_BANKS + bank : 0;
    };
    for (int bank = 0; bank < MAX_BANKS; bank++) {
      int rank = 0;
      for (int other = 0; other < MAX_BANKS; other++) rank += rank_key(other) < rank_key(bank);
      writable(fc.bank_order)[line * MAX_BANKS + rank] = u8(bank);
    }
  }
}

}  // namespace

// Fills the tables that `fc` points at, from `spectra` on. `atom_rates` are the dictionary's own.
EXPORT void sc_prepare_tables(const FrameContext* fc, const u8* atom_rates) {
  int banks = fc->first_bank[KINDS - 1] + fc->bank_count[KINDS - 1];
  for (int at = 0; at < banks * ATOMS * ATOMS; at += ATOMS * ATOMS)
    prepare_bank(fc->atoms + at, writable(fc->spectra) + at, writable(fc->grams) + at);
  prepare_symbol_rates(*fc);
  prepare_atom_rates(*fc, atom_rates);
  prepare_bank_order(*fc);
}
