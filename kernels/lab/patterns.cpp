// MMP's loops over a dictionary of pixel patterns. sparsecast_tools/lab/mmp/book.py owns the data.
#include "../cpu/simd.h"

namespace {

constexpr int GROUP = 8, STATES = 32, LEVELS = 64, BUSY_CLASSES = 4, TRENDS = 3;
using f32x8 = Lanes<float, GROUP>;

// Patterns of one shape. `pixels` and `edges` are [group][pair of samples][GROUP][2], and `trends`
// is [group][TRENDS][GROUP].
struct Book {
  int height, width, capacity, slots, count, hand;
  int distortion;
  float cost;
  u8 *pixels, *edges, *states, *origins;
  int* uses;
  float *log_uses, *trends;
  u32* prints;
  int *holders, *totals;

  int area() const { return height * width; }
  int rim() const { return height + width; }
};

INLINE int pairs_in(int samples) { return (samples + 1) / 2; }

INLINE const u8* group_of(const u8* table, int samples, int first) {
  return table + i64(first) * 2 * pairs_in(samples);
}

INLINE u8& sample(u8* table, int samples, int entry, int i) {
  u8* group = table + i64(entry / GROUP * GROUP) * 2 * pairs_in(samples);
  return group[(i / 2 * GROUP + entry % GROUP) * 2 + i % 2];
}

INLINE i16x16 difference(const u8* group, const i16* wanted, int pair) {
  return widen(load<u8x16>(group + 2 * GROUP * pair)) - repeat_pair(wanted + 2 * pair);
}

INLINE bool any(i32x8 truths) { return bits_as<u8>(convert<Lanes<bool, GROUP>>(truths)); }

// Projections on the mean and the two slopes. These are orthonormal, so the distance between two
// patterns' trends is at most that between the patterns.
template <class Pixel>
void trends_of(const Book& book, const Pixel* pattern, float* trends, int spacing) {
  int sums[TRENDS] = {}, height = book.height, width = book.width;
  for (int y = 0; y < height; y++)
    for (int x = 0; x < width; x++, pattern++)
      sums[0] += *pattern, sums[1] += *pattern * (2 * x + 1 - width),
          sums[2] += *pattern * (2 * y + 1 - height);
  int thirds[TRENDS] = {3, width * width - 1, height * height - 1};
  for (int t = 0; t < TRENDS; t++)
    trends[t * spacing] =
        float(sums[t]) / __builtin_elementwise_sqrt(float(max(book.area() * thirds[t] / 3, 1)));
}

// A full book gives up the next entry that nothing has used since the hand last came by.
int vacancy(Book& book) {
  if (book.count < book.capacity) return book.count++;
  for (;;) {
    int entry = LEVELS + book.hand;
    book.hand = (book.hand + 1) % (book.capacity - LEVELS);
    if (book.uses[entry] == 1) return entry;
    book.uses[entry] = (book.uses[entry] + 1) / 2;
    book.log_uses[entry] = max(book.log_uses[entry] - 1, 0.0f);
  }
}

void insert(Book& book, const u8* pattern, int origin, int grain) {
  u32 print = 2166136261;
  for (int i = 0, scale = 65536 / grain; i < book.area(); i++)
    print = (print ^ u32(pattern[i] * scale >> 16)) * 16777619;
  int& holder = book.holders[(print ^ print >> 15) % book.slots];
  if (holder && book.prints[holder - 1] == print && book.count >= LEVELS) return;
  int entry = vacancy(book);
  holder = entry + 1;
  book.prints[entry] = print;
  book.uses[entry] = 1;
  book.log_uses[entry] = 0;
  book.origins[entry] = u8(origin);
  trends_of(book, pattern, book.trends + entry / GROUP * GROUP * TRENDS + entry % GROUP, GROUP);
  int area = book.area();
  int rim = book.rim();
  int width = book.width;
  u8 *pixels = book.pixels, *edges = book.edges;
  for (int i = 0; i < area; i++) sample(pixels, area, entry, i) = pattern[i];
  for (int i = 0; i < rim; i++)
    sample(edges, rim, entry, i) = pattern[i < width ? i : (i - width) * width];
}

void add_up_states(Book& book) {
  int totals[4][STATES] = {};  // neighbours often share a state, and would wait on one counter
  for (int entry = 0; entry < book.count; entry += 4)
    for (int i = 0; i < 4; i++) totals[i][book.states[entry + i]] += book.uses[entry + i];
  for (int s = 0; s < STATES; s++)
    book.totals[s] = totals[0][s] + totals[1][s] + totals[2][s] + totals[3][s];
}

}  // namespace

// Offers each of `count` rows to the books. A row holds one pattern for each book in turn.
EXPORT void sc_learn_patterns(Book** books, int book_count, const u8* rows, int count, int origin,
                              int grain) {
  for (int row = 0; row < count; row++)
    for (int i = 0; i < book_count; rows += books[i++]->area())
      insert(*books[i], rows, origin, grain);
}

// Gives each entry a state: by how well it continues the pixels above and left of `corner`, in
// half octaves of mean squared error, or with no `corner` by its origin. Unknown pixels are
// negative. Returns the context that the state is coded in.
EXPORT int sc_sort_patterns(Book* shelved, const i16* corner, int stride) {
  Book& book = *shelved;
  i16 wanted[32] = {}, known[32] = {};
  int count = 0, low = 255, high = 0;
  for (int i = 0; corner && i < book.rim(); i++) {
    int pixel = i < book.width ? corner[i - stride] : corner[(i - book.width) * stride - 1];
    if (pixel < 0) continue;
    wanted[i] = i16(pixel), known[i] = -1, count++;
    low = min(low, pixel);
    high = max(high, pixel);
  }
  if (!count) {
    __builtin_memcpy(book.states, book.origins, book.count);
    return add_up_states(book), BUSY_CLASSES;
  }
  float share = 1.0f / float(count);
  for (int first = 0, entries = book.count, rim = book.rim(); first < entries; first += GROUP) {
    const u8* edges = group_of(book.edges, rim, first);
    i32x8 error = count;
    for (int pair = 0; pair < pairs_in(rim); pair++) {
      i16x16 step = difference(edges, wanted, pair) & repeat_pair(known + 2 * pair);
      error += multiply_pairs(step, step);
    }
    i32x8 half_octaves = (bits_as<i32x8>(convert<f32x8>(error) * share) >> 22) - 254;
    store(book.states + first, convert<u8x8>(max(half_octaves, i32x8(0))));
  }
  return add_up_states(book), (high - low > 8) + (high - low > 24) + (high - low > 64);
}

// The entry with the least distortion + state_costs[state] - lambda * log2(uses), or -1 if none is
// under `limit`. Sets the book's `cost` and `distortion`.
EXPORT int sc_match_pattern(Book* shelved, const u8* corner, int stride, const float* state_costs,
                            float lambda, float limit) {
  Book& book = *shelved;
  i16 wanted[256] = {};
  for (int y = 0; y < book.height; y++)
    for (int x = 0; x < book.width; x++) wanted[y * book.width + x] = corner[y * stride + x];
  float trends[TRENDS];
  trends_of(book, wanted, trends, 1);
  int best = -1;
  int area = book.area();
  int pairs = pairs_in(area);
  // The newest entries come first: they are the likeliest, and so end other sums early.
  for (int first = (book.count - 1) / GROUP * GROUP; first >= 0; first -= GROUP) {
    f32x8 least = 0, rate;
    for (int t = 0; t < TRENDS; t++) {
      f32x8 step = load<f32x8>(book.trends + first * TRENDS + t * GROUP) - trends[t];
      least += step * step;
    }
    if (!any(least < limit)) continue;
    for (int i = 0; i < GROUP; i++) rate[i] = state_costs[book.states[first + i]];
    rate -= lambda * load<f32x8>(book.log_uses + first);
    f32x8 cost = rate + least;
    const u8* pixels = group_of(book.pixels, area, first);
    i32x8 error = 0;
    for (int pair = 0; pair < pairs && any(cost < limit); cost = rate + convert<f32x8>(error))
      for (int end = min(pair + 8, pairs); pair < end; pair++) {
        i16x16 step = difference(pixels, wanted, pair);
        error += multiply_pairs(step, step);
      }
    if (!any(cost < limit)) continue;
    for (int i = 0; i < min(GROUP, book.count - first); i++)
      if (cost[i] < limit) {
        best = first + i;
        book.cost = limit = cost[i];
        book.distortion = error[i];
      }
  }
  return best;
}

EXPORT void sc_paint_pattern(Book* book, int entry, i16* corner, int stride) {
  for (int i = 0; i < book->area(); i++)
    corner[i / book->width * stride + i % book->width] =
        sample(book->pixels, book->area(), entry, i);
}
