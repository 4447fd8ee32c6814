// The frozen operator's cycle, u = P_0 (... A_L ... R_0 f) + C_0 f, for BATCH samples at a time.
//
// Matrices are sparse in blocks of ROWS x 2 entries. A Pair holds two neighbouring points of all
// the samples, so one load and ROWS multiply-adds do a whole block. Its twin is in
// operators/cycle.py.
#include <algorithm>
#include <cstdint>
#include <cstring>
#include <vector>

#if defined(__AVX512F__)
constexpr int BATCH = 8;
#elif defined(__AVX__)
constexpr int BATCH = 4;
#else
constexpr int BATCH = 2;
#endif
typedef float Pair __attribute__((vector_size(8 * BATCH)));  // [sample][point]
typedef int64_t Bits __attribute__((vector_size(8 * BATCH)));

// Rows and columns are padded to multiples of ROWS.
struct Matrix {
  const int32_t *starts, *columns;
  const float* values;
  long long rows, width;
};

// Sums the two columns of each of two rows, and makes a Pair of those rows.
inline Pair fold(Pair first, Pair second) {
  const Bits low = Bits{} + 0xffffffff, a = (Bits)first, b = (Bits)second;
  return (Pair)((a & low) | (b << 32)) + (Pair)(((a >> 32) & low) | (b & ~low));
}

// out (+)= m in. The threads divide the rows.
template <bool ADD>
void multiply(const Matrix& m, const Pair* in, Pair* out) {
#pragma omp for schedule(static)
  for (long long group = 0; group < m.rows / ROWS; group++) {
    Pair sum[ROWS] = {}, other[ROWS] = {};  // two sums a row hide the latency of each
    auto add = [&](Pair* sums, long long block) {
      const Pair source = in[m.columns[block]];
      for (int r = 0; r < ROWS; r++) {
        int64_t entries;
        std::memcpy(&entries, m.values + 2 * (ROWS * block + r), sizeof entries);
        sums[r] += (Pair)(Bits{} + entries) * source;
      }
    };
    long long block = m.starts[group];
    for (; block + 2 <= m.starts[group + 1]; block += 2) {
      // Large operators stream from memory, which is quickest through the second-level cache.
      __builtin_prefetch(m.values + 2 * ROWS * (block + 256), 0, 2);
      add(sum, block), add(other, block + 1);
    }
    if (block < m.starts[group + 1]) add(sum, block);
    for (int r = 0; r < ROWS; r++) sum[r] += other[r];
    Pair* target = out + group * ROWS / 2;
    for (int r = 0; r < ROWS / 2; r++)
      target[r] = (ADD ? target[r] : Pair{}) + fold(sum[2 * r], sum[2 * r + 1]);
  }
}

// Copies `count` samples between a field (sample, channel, point) and Pairs, in which channels
// vary fastest.
template <bool TO_PAIRS>
void transpose(float* field, Pair* pairs, int count, long long channels, long long points) {
  const long long size = channels * points;
#pragma omp for schedule(static)
  for (long long k = 0; k < size; k += 2) {
    float* pair = reinterpret_cast<float*>(pairs + k / 2);
    if (TO_PAIRS) pairs[k / 2] = Pair{};
    auto copy = [&](long long at, int lane, int floats) {
      for (int b = 0; b < count; b++) {
        float *packed = pair + 2 * b + lane, *plain = field + b * size + at;
        std::memcpy(TO_PAIRS ? packed : plain, TO_PAIRS ? plain : packed, 4 * floats);
      }
    };
    if (channels == 1 && k + 1 < size) copy(k, 0, 2);
    else
      for (long long j = k; j < std::min(k + 2, size); j++)
        copy(j % channels * points + j / channels, j - k, 1);
  }
}

// `sizes` is (levels, in channels, sources, out channels, outputs). `matrices` holds R, C, P for
// each level, then A_L. f and u are (batch, channels, points).
extern "C" void run(const long long* sizes, const Matrix* matrices, float* f, float* u,
                    long long batch, long long threads) {
  const long long levels = sizes[0], ins = sizes[1], sources = sizes[2];
  const long long outs = sizes[3], outputs = sizes[4];
  auto square = [&](int level) { return matrices + 3 * level + (level < levels); };
  // Kept between calls: fresh pages would cost as much as the product.
  thread_local std::vector<Pair> storage;
  size_t size = 0;
  for (int l = 0; l <= levels; l++) size += (square(l)->width + square(l)->rows) / 2;
  storage.resize(size);
  std::vector<Pair*> in(levels + 1), out(levels + 1);
  Pair* next = storage.data();
  for (int l = 0; l <= levels; l++)
    in[l] = next, out[l] = next + square(l)->width / 2, next = out[l] + square(l)->rows / 2;

#pragma omp parallel num_threads(threads)
  for (long long first = 0; first < batch; first += BATCH) {
    const int count = std::min<long long>(BATCH, batch - first);
    transpose<true>(f + first * ins * sources, in[0], count, ins, sources);
    for (int l = 0; l < levels; l++) multiply<false>(matrices[3 * l], in[l], in[l + 1]);
    multiply<false>(matrices[3 * levels], in[levels], out[levels]);
    for (int l = levels - 1; l >= 0; l--) {
      multiply<false>(matrices[3 * l + 2], out[l + 1], out[l]);
      multiply<true>(matrices[3 * l + 1], in[l], out[l]);
    }
    transpose<false>(u + first * outs * outputs, out[0], count, outs, outputs);
  }
}
