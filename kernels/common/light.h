// LIGHT_COMPENSATION: a frame is predicted from its reference as that would look in the frame's own
// light. It is weighted prediction, with a tone curve in place of luma's weight. driver/light_fit.h
// chooses the parameters.
#pragma once
#include "types.h"

constexpr int KNOT_SPACING = 32;
constexpr int MAX_LIGHT_PARAMETER = 1023;

INLINE bool changes_plane(const Light& light, int plane) {
  const i16* parameters = plane ? light.chroma[plane - 1] : light.curve;
  int any = 0;
  for (int i = 0; i < (plane ? CHROMA_WEIGHTS : KNOTS); i++) any |= parameters[i];
  return any;
}

// The results of these two may leave 0..255.
INLINE int compensated_luma(const Light& light, int luma) {
  const i16* knots = light.curve + luma / KNOT_SPACING;
  int beyond = luma % KNOT_SPACING;
  return luma + ((knots[0] * (KNOT_SPACING - beyond) + knots[1] * beyond + 64) >> 7);
}

// A change of white balance moves chroma in proportion to luma, and one of exposure scales it.
template <class T>
INLINE T compensated_chroma(const i16* weights, T chroma, T luma) {
  T eighths = multiply_q15((chroma - 128) * 128, 8 * weights[1]) +
              multiply_q15((luma - 128) * 128, 8 * weights[2]);
  return chroma + ((eighths + i16(2 * weights[0] + 4)) >> 3);
}

// An Exp-Golomb code of plain bits, and a sign. What is read stops growing beyond any valid value.
template <class Coder>
INLINE int code_signed(Coder& coder, int value) {
  constexpr int MAX_LENGTH = 12;
  int size = magnitude(value) + 1;
  int length = 1;
  while (length < MAX_LENGTH && coder.bit(size >> length != 0)) length++;
  int coded = 1;
  for (int bit = length - 2; bit >= 0; bit--) coded = 2 * coded + coder.bit(size >> bit & 1);
  return coded > 1 && coder.bit(value < 0) ? 1 - coded : coded - 1;
}

// The syntax, with which the first slice starts. A knot is predicted by the one before it. Returns
// false for a parameter that is too large.
template <class Coder>
INLINE bool code_light(Coder& coder, Light& light) {
  light.is_used = i16(coder.bit(light.is_used));
  if (!light.is_used) return true;
  for (int plane = 0; plane < 3; plane++) {
    if (!coder.bit(changes_plane(light, plane))) continue;
    i16* parameters = plane ? light.chroma[plane - 1] : light.curve;
    for (int i = 0; i < (plane ? CHROMA_WEIGHTS : KNOTS); i++) {
      int predicted = i && !plane ? parameters[i - 1] : 0;
      int value = predicted + code_signed(coder, parameters[i] - predicted);
      if (magnitude(value) > MAX_LIGHT_PARAMETER) return false;
      parameters[i] = i16(value);
    }
  }
  return true;
}
