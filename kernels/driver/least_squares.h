// Weighted least squares, by the normal equations and Gaussian elimination.
#pragma once
#include "../common/types.h"

template <int N>
class LeastSquares {
  float products[N][N + 1] = {};

 public:
  // Adds one observation, of which only COUNT regressors from the `first` are not zero.
  template <int COUNT>
  INLINE void add(int first, const float (&regressors)[COUNT], float value, float weight) {
    for (int i = 0; i < COUNT; i++) {
      float weighted = weight * regressors[i];
      for (int j = 0; j < COUNT; j++) products[first + i][first + j] += weighted * regressors[j];
      products[first + i][N] += weighted * value;
    }
  }

  // The equations must be positive definite.
  void solve(float* solution) {
    for (int i = 0; i < N; i++)
      for (int below = i + 1; below < N; below++) {
        float factor = products[below][i] / products[i][i];
        for (int j = i; j <= N; j++) products[below][j] -= factor * products[i][j];
      }
    for (int i = N - 1; i >= 0; i--) {
      float rest = products[i][N];
      for (int j = i + 1; j < N; j++) rest -= products[i][j] * solution[j];
      solution[i] = rest / products[i][i];
    }
  }
};
