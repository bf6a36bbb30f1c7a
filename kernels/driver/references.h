// The reference pictures: the latest frame of each temporal layer. The driver knows a picture only
// by its slot, for which each backend keeps the pixels and the probability tables.
#pragma once
#include "../common/types.h"

constexpr int MAX_LAYERS = 3;
constexpr int SLOTS = MAX_LAYERS + 1;  // one for the frame under way
// Three more slots hold a picture and no tables.
enum { COMPENSATED_SLOT = SLOTS, BACKGROUND_SLOT, SCENE_SLOT, PICTURES };

struct Reference {
  int number, layer, slot;
};

// A stack, by rising layer. Its top is the last frame.
struct References {
  int count;
  Reference stack[MAX_LAYERS];

  // Returns what an encoder predicts from: the latest frame of a lower layer, or of the base layer.
  const Reference& latest_below(int layer) const {
    int index = count - 1;
    while (index && stack[index].layer >= layer) index--;
    return stack[index];
  }

  // Returns the frame that a packet names, or null if the packet is out of order. Its numbers are
  // modulo 256.
  const Reference* find(int number, int layer, int distance) const {
    int ahead = count ? u8(number - stack[count - 1].number) : 0;
    if (!ahead || ahead > distance) return nullptr;
    for (int index = 0; index < count && stack[index].layer <= layer; index++)
      if (stack[index].number == u8(number - distance)) return stack + index;
    return nullptr;
  }

  // Returns a slot that no frame of the lowest `layers` holds.
  int free_slot(int layers) const {
    u32 held = 0;
    for (int index = 0; index < count && stack[index].layer < layers; index++)
      held |= 1 << stack[index].slot;
    return __builtin_ctz(~held);
  }

  // A frame displaces those of its own and higher layers.
  void keep(Reference frame) {
    while (count && stack[count - 1].layer >= frame.layer) count--;
    stack[count++] = frame;
  }
};
