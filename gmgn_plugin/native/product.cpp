// The frozen operator's cycle, u = P_0 (... A_L ... R_0 f) + C_0 f, for BATCH samples at a time.
//
// The samples fill one vector register, so each entry of a matrix costs one multiply-add.
// torch's own sparse product spends several times that. Its twin is in operators/frozen.py.
#include <algorithm>
#include <cstdint>
#include <vector>

constexpr int BATCH = 8;
typedef float Vec __attribute__((vector_size(4 * BATCH)));

// Compressed sparse rows, or a dense matrix if there are no `starts`.
struct Matrix {
  const int32_t *starts, *columns;
  const float* values;
  long long rows, width;
};

// out (+)= m in. The threads divide the rows.
template <bool ADD>
void multiply(const Matrix& m, const Vec* in, Vec* out) {
#pragma omp for schedule(static)
  for (long long row = 0; row < m.rows; row++) {
    const long long first = m.starts ? m.starts[row] : row * m.width;
    const int count = m.starts ? m.starts[row + 1] - first : m.width;
    const float* value = m.values + first;
    auto dot = [&](auto column) {
      Vec a = {}, b = {}, c = {}, d = {};  // four sums hide the latency of each
      int k = 0;
      for (; k + 4 <= count; k += 4) {
        a += value[k] * in[column(k)], b += value[k + 1] * in[column(k + 1)];
        c += value[k + 2] * in[column(k + 2)], d += value[k + 3] * in[column(k + 3)];
      }
      for (; k < count; k++) a += value[k] * in[column(k)];
      out[row] = (ADD ? out[row] + a : a) + b + (c + d);
    };
    if (m.starts) dot([&](int k) { return m.columns[first + k]; });
    else dot([](int k) { return k; });
  }
}

// matrices holds R, C, P for each level, then A_L. f and u are (batch, channels, points).
extern "C" void run(const Matrix* matrices, const float* f, float* u, long long levels,
                    long long batch, long long ins, long long outs, long long threads) {
  auto square = [&](int level) { return matrices + 3 * level + (level < levels); };
  // Kept between calls: fresh pages would cost as much as the product.
  thread_local std::vector<Vec> storage;
  size_t size = 0;
  for (int l = 0; l <= levels; l++) size += square(l)->width + square(l)->rows;
  storage.resize(size);
  std::vector<Vec*> in(levels + 1), out(levels + 1);
  Vec* next = storage.data();
  for (int l = 0; l <= levels; l++)
    in[l] = next, out[l] = next + square(l)->width, next = out[l] + square(l)->rows;
  const long long sources = square(0)->width / ins, outputs = square(0)->rows / outs;

#pragma omp parallel num_threads(threads)
  for (long long first = 0; first < batch; first += BATCH) {
    const int count = std::min<long long>(BATCH, batch - first);
#pragma omp for schedule(static)
    for (long long j = 0; j < sources; j++)
      for (int c = 0; c < ins; c++)
        for (int b = 0; b < BATCH; b++)
          in[0][j * ins + c][b] = b < count ? f[((first + b) * ins + c) * sources + j] : 0;
    for (int l = 0; l < levels; l++) multiply<false>(matrices[3 * l], in[l], in[l + 1]);
    multiply<false>(matrices[3 * levels], in[levels], out[levels]);
    for (int l = levels - 1; l >= 0; l--) {
      multiply<false>(matrices[3 * l + 2], out[l + 1], out[l]);
      multiply<true>(matrices[3 * l + 1], in[l], out[l]);
    }
    for (int b = 0; b < count; b++)
      for (int c = 0; c < outs; c++)
#pragma omp for schedule(static) nowait
        for (long long i = 0; i < outputs; i++)
          u[((first + b) * outs + c) * outputs + i] = out[0][i * outs + c][b];
  }
}
