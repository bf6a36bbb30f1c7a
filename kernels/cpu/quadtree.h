// QUADTREE: the symbols that skip or merge a node of 4x4 or 2x2 blocks, or one block.
//
// Each node says whether it has any residual, and then whether it has one vector. What a node has
// settled, the nodes inside it leave out. Blocks keep their raster order, so a node's symbols come
// before those of its first block. An encoder has no tree of its own: a writer finds it in the
// blocks.
#pragma once
#include "motion_syntax.h"

constexpr int ROOT_SIZE = 4;

// A square of the picture's grid, as far as the slice holds it.
struct Node {
  Block* first;
  int size, column, row;
  int width, height, stride;

  // The slice has `rows_left`, counting the first block's.
  INLINE Node(const FrameContext& fc, int side, int x, int y, int rows_left)
      : first(fc.blocks + y * fc.columns + x), size(side), column(x), row(y), stride(fc.columns) {
    width = size == 1 ? 1 : min(size, fc.columns - column);
    height = size == 1 ? 1 : min(size - (row & (size - 1)), rows_left);
  }

  template <class Body>
  INLINE void each_block(Body body) const {
    for (int y = 0; y < height; y++) {
      Block* line = first + y * stride;
      if (width == size)  // which the compiler knows, and unrolls
        for (int x = 0; x < size; x++) body(line[x]);
      else
        for (int x = 0; x < width; x++) body(line[x]);
    }
  }

  INLINE bool has_residual() const {
    u64 any = 0;
    each_block([&](const Block& b) { any |= load<u64>(b.counts); });
    return any << 8;  // `intra` follows the counts, and then `split`
  }

  INLINE bool has_one_vector() const {
    bool differs = false;
    each_block([&](const Block& b) {
      differs |= b.intra | b.split | (b.vectors[0] != first->vectors[0]);
    });
    return !differs;
  }
};

template <class Coder>
class Quadtree {
 public:
  Quadtree(const FrameContext& fc, Coder& coder, int tier, int row)
      : fc(fc), coder(coder), tier(tier), row(row), row_in_slice(row % fc.slice_rows) {
    rows_left = min(fc.slice_rows - row_in_slice, fc.rows - row);
  }

  // Codes the nodes that start at a block of the row, down to the block itself. Returns false if
  // what was read is out of range.
  INLINE bool code(int column) {
    auto starts = [&](int size) {
      return column % size == 0 && (row % size == 0 || !row_in_slice);
    };
    auto node = [&](int size) { return Node(fc, size, column, row, rows_left); };
    if (starts(ROOT_SIZE)) {
      node(ROOT_SIZE).each_block([](Block& b) {
        if (READS) b = Block{};
        b.merged = b.skipped = 0;
      });
      if (!code_node(node(ROOT_SIZE))) return false;
    }
    const Block& block = fc.blocks[row * fc.columns + column];
    if (block.merged && block.skipped) return true;
    return (!starts(2) || code_node(node(2))) && code_node(node(1));
  }

 private:
  static constexpr bool READS = Coder::READS;

  const FrameContext& fc;
  Coder& coder;
  int tier;
  int row, row_in_slice, rows_left;

  // By the node's size and the frame's tier.
  INLINE int family(const Node& node) const { return node.size / 2 * TIERS + tier; }

  // 0 if the node has no parent or an earlier sibling has a residual, and else 1 + its quarter.
  INLINE int siblings_class(const Node& node) const {
    int size = node.size;
    if (size == ROOT_SIZE) return 0;
    bool is_right = node.column & size;
    int rows_above = node.row % (2 * size) >= size ? node.row % size + 1 : 0;
    if (rows_above > row_in_slice) rows_above = 0;
    auto is_coded = [&](const Block& b) { return b.skipped < size; };
    if (is_right && is_coded(node.first[-1])) return 0;
    if (rows_above) {
      const Block* up = node.first - rows_above * fc.columns;
      bool has_other = is_right || node.column + size < fc.columns;
      if (is_coded(*up) || (has_other && is_coded(up[is_right ? -1 : size]))) return 0;
    }
    return 1 + is_right + 2 * (rows_above > 0);
  }

  INLINE int residual_context(const Node& node, const CodedNeighbours& n) const {
    auto is_coded = [&](const Block* b) { return b && b->skipped < node.size; };
    int near = is_coded(n.left) + is_coded(n.up);
    return RESIDUAL_CONTEXT + family(node) * 30 + siblings_class(node) * 6 + near * 2 +
           !node.first->merged;
  }

  INLINE int motion_context(const Node& node, const CodedNeighbours& n, int distinct) const {
    auto is_finer = [&](const Block* b) { return b && b->merged < node.size; };
    int near = is_finer(n.left) + is_finer(n.up);
    int residual = !node.first->skipped;
    int last = node.size < ROOT_SIZE && (node.column & node.size) && (node.row & node.size);
    return MOTION_CONTEXT + family(node) * 36 + (distinct - 1) * 12 + near * 4 + residual * 2 +
           last;
  }

  // Differences are larger where the neighbours disagree, or move fast. The bounds are in quarters.
  INLINE int delta_context(const Node& node, const MergeCandidates& candidates) const {
    int spread = distance(candidates.at[0], candidates.at[1]);
    int size_class = candidates.distinct == 1 ? spread > 12 : 1 + (spread > 2) + (spread > 8);
    return NODE_DELTA_CONTEXT + family(node) * 4 + size_class;
  }

  INLINE bool code_node(const Node& node) {
    Block& first = *node.first;
    CodedNeighbours n(fc, &first, node.column, row_in_slice, node.size);
    if (!first.skipped &&
        !code_flag(coder, residual_context(node, n), !READS && node.has_residual()))
      node.each_block([&](Block& b) { b.skipped = u8(node.size); });
    if (first.merged) return true;

    MergeCandidates candidates(n);
    int motion = READS                           ? 0
                 : node.has_one_vector()         ? candidates.motion_of(first.vectors[0])
                 : node.size == 1 && first.intra ? INTRA + first.split
                                                 : SPLIT;
    motion = coder.symbol(motion_context(node, n, candidates.distinct), motion);
    if (motion < SPLIT || motion == BACKGROUND) {
      int context = delta_context(node, candidates);
      MotionVector v = code_vector(coder, context, candidates, motion, first.vectors[0]);
      node.each_block([&](Block& b) {
        for (MotionVector& stored : b.vectors) keep<Coder>(stored, v);
        b.merged = u8(node.size);
      });
      return true;
    }
    if (node.size > 1) return motion == SPLIT;
    keep<Coder>(first.intra, motion >= INTRA);
    keep<Coder>(first.split, motion != INTRA);
    if (motion == SPLIT) code_quarter_vectors(fc, coder, first, n, candidates.at[0]);
    return motion == SPLIT || (motion <= INTRA_SPLIT && !first.skipped);
  }
};
