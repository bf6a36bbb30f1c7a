// Finds the long vectors of a scroll, by phase correlation of a few lines and a few columns.
#pragma once
#include "arena.h"
#include "elementary.h"

class ScrollSearch {
  static constexpr int SAMPLED_LINES = 32;  // several cross a window a quarter of the screen wide
  static constexpr float MIN_PEAK = 5;      // standard deviations; unrelated pictures reach about 4
  static constexpr int MAX_SEARCHED = 2;    // pixels; the search's own reach is no scroll
  static constexpr double MAX_SCROLL = 0.9;  // of the length; beyond it too little is left

  static constexpr int LANES = 8;  // each holds a line
  using Sample = Complex<f32x8>;

  struct Axis {
    int length, step;
  };
  struct Peak {
    float height;
    MotionVector shift;
  };

  Sample *signal, *spare, *phases;
  Complex<float>* twiddles;
  float* surface;
  Peak peaks[SHIFTS];  // the highest first

  void plan(int length) {
    Complex<double> turn = rotation(-2 * PI / length), twiddle{1, 0};
    for (int i = 0; i < length; i++, twiddle = twiddle * turn)
      twiddles[i] = {float(twiddle.re), float(twiddle.im)};
  }

  // The DFT of `signal`, by Stockham's mixed-radix algorithm. Each pass joins transforms of `done`
  // points into ones of `done * radix` points.
  void transform(int length) {
    for (int done = 1, radix = 2; done < length; done *= radix) {
      while (length / done % radix) radix++;
      int count = length / (done * radix);
      for (int frequency = 0; frequency < done * radix; frequency++) {
        const Sample* parts = signal + frequency % done * radix * count;
        Sample* joined = spare + frequency * count;
        for (int i = 0; i < count; i++) joined[i] = parts[i];
        for (int part = 1; part < radix; part++) {
          Complex<float> twiddle = twiddles[part * frequency * count % length];
          for (int i = 0; i < count; i++) joined[i] = joined[i] + parts[part * count + i] * twiddle;
        }
      }
      Sample* result = spare;
      spare = signal;
      signal = result;
    }
  }

  // `signal` holds the spectrum of reference + i source, whose symmetry tells the two apart. This
  // adds the conjugate of their cross-power spectrum, so the next transform is an inverse one.
  void add_phases(int length) {
    for (int i = 0; i < length; i++) {
      Sample z = signal[i], mirror = signal[i ? length - i : 0];
      Sample reference = {z.re + mirror.re, z.im - mirror.im};
      Sample source = {z.im + mirror.im, mirror.re - z.re};
      Sample cross = Sample{reference.re, -reference.im} * source;
      f32x8 size = square_root(cross.re * cross.re + cross.im * cross.im) + 4;
      phases[i] = phases[i] + Sample{cross.re / size, cross.im / size};
    }
  }

  void correlate(const u8* source, const u8* reference, Axis along, Axis across) {
    int spacing = max(across.length / SAMPLED_LINES, 1);
    plan(along.length);
    for (int i = 0; i < along.length; i++) phases[i] = {};
    for (int first = 0; first < across.length; first += LANES * spacing) {
      for (int i = 0; i < along.length; i++) {
        Sample sample{};
        for (int lane = 0; lane < LANES && first + lane * spacing < across.length; lane++) {
          int at = (first + lane * spacing) * across.step + i * along.step;
          sample.re[lane] = reference[at];
          sample.im[lane] = source[at];
        }
        signal[i] = sample;
      }
      transform(along.length);
      add_phases(along.length);
    }
    for (int i = 0; i < along.length; i++) signal[i] = phases[i];
    transform(along.length);
    for (int i = 0; i < along.length; i++) {
      surface[i] = 0;
      if (i <= MAX_SEARCHED || i >= along.length - MAX_SEARCHED) continue;
      for (int lane = 0; lane < LANES; lane++) surface[i] += signal[i].re[lane];
    }
  }

  void offer(Peak peak) {
    int place = SHIFTS;
    for (; place && peaks[place - 1].height < peak.height; place--)
      if (place < SHIFTS) peaks[place] = peaks[place - 1];
    if (place < SHIFTS) peaks[place] = peak;
  }

  void take_peaks(int length, MotionVector pixel) {
    double sum = 0, squares = 0;
    for (int i = 0; i < length; i++) {
      sum += surface[i];
      squares += double(surface[i]) * surface[i];
    }
    float deviation = float(square_root((squares - sum * sum / length) / length));
    for (int rank = 0; rank < SHIFTS / 2; rank++) {
      int top = 0;
      for (int i = 0; i < length; i++)
        if (surface[i] > surface[top]) top = i;
      if (!(surface[top] > MIN_PEAK * deviation)) return;
      // The transform wraps round, so a peak may be a move either way.
      for (int move = top; move > -length; move -= length)
        if (magnitude(move) < min<double>(MAX_SCROLL * length, MAX_VECTOR / 4))
          offer({surface[top] / deviation, {i16(move * pixel.x), i16(move * pixel.y)}});
      surface[top] = 0;
    }
  }

 public:
  void start(Arena& arena, int longest_side) {
    signal = arena.take<Sample>(longest_side);
    spare = arena.take<Sample>(longest_side);
    phases = arena.take<Sample>(longest_side);
    twiddles = arena.take<Complex<float>>(longest_side);
    surface = arena.take<float>(longest_side);
  }

  // Sets `shifts` to the vectors by which much of the picture has moved, the likeliest first.
  void find(const u8* source, const u8* reference, int width, int height, MotionVector* shifts) {
    for (Peak& peak : peaks) peak = {};
    correlate(source, reference, {width, 1}, {height, width});
    take_peaks(width, {4, 0});
    correlate(source, reference, {height, width}, {width, 1});
    take_peaks(height, {0, 4});
    for (int i = 0; i < SHIFTS; i++) shifts[i] = peaks[i].shift;
  }
};
