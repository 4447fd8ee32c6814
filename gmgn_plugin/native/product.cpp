// The frozen operator's cycle, u = P_0 (... A_L ... R_0 f) + C_0 f, for several samples at a time.
//
// Matrices are sparse in blocks of ROWS x 2 entries. A Pair holds two neighbouring points of all
// the samples, so ROWS multiply-adds for each of its vectors do a whole block. product.py packs the
// matrices, and operators/frozen/cycle.py is the twin of this file.
#include <algorithm>
#include <cstdint>
#include <cstring>
#include <vector>

#if defined(__AVX512F__)
constexpr int SAMPLES = 8;  // in a vector
#elif defined(__AVX__)
constexpr int SAMPLES = 4;
#else
constexpr int SAMPLES = 2;
#endif
typedef float Vec __attribute__((vector_size(8 * SAMPLES)));  // [sample][point]
typedef int64_t Bits __attribute__((vector_size(8 * SAMPLES)));

template <int VECTORS>
struct Pair {
  Vec part[VECTORS];
};

// The first three count words from the header's start. Rows and width are multiples of ROWS.
struct Matrix {
  int64_t starts, columns, values, rows, width;
};

// The matrices follow it: R, C, P for each level, then A_L.
struct Header {
  int64_t mark, words, blocks, levels, ins, sources, outs, outputs;
};

// Sums the two columns of each of two rows, and makes one vector of those rows.
inline Vec fold(Vec first, Vec second) {
  const Bits low = Bits{} + 0xffffffff, a = (Bits)first, b = (Bits)second;
  return (Vec)((a & low) | (b << 32)) + (Vec)(((a >> 32) & low) | (b & ~low));
}

// Rows [ROWS group, ROWS (group + 1)) of m in, added to `sum`.
template <int VECTORS>
inline void add_rows(const int32_t* words, const Matrix& m, int64_t group, const Pair<VECTORS>* in,
                     Vec (&sum)[ROWS][VECTORS]) {
  const int32_t* columns = words + m.columns;
  auto add = [&](Vec(&sums)[ROWS][VECTORS], int64_t block) {
    const Pair<VECTORS> source = in[columns[block]];
    for (int r = 0; r < ROWS; r++) {
      int64_t entries;
      std::memcpy(&entries, words + m.values + 2 * (ROWS * block + r), sizeof entries);
      for (int v = 0; v < VECTORS; v++) sums[r][v] += (Vec)(Bits{} + entries) * source.part[v];
    }
  };
  Vec other[ROWS][VECTORS] = {};  // with one vector, two sums a row hide the latency of each
  int64_t block = words[m.starts + group];
  const int64_t end = words[m.starts + group + 1];
  for (; block + 2 <= end; block += 2) {
    // Large operators stream from memory, which is quickest through the second-level cache.
    __builtin_prefetch(words + m.values + 2 * ROWS * (block + 128), 0, 2);
    add(sum, block), add(VECTORS == 1 ? other : sum, block + 1);
  }
  if (block < end) add(sum, block);
  if (VECTORS == 1)
    for (int r = 0; r < ROWS; r++) sum[r][0] += other[r][0];
}

// out = m in + second second_in, if there is a second. If `shared`, the threads divide the rows.
template <int VECTORS>
void multiply(bool shared, const int32_t* words, Pair<VECTORS>* out, const Matrix& m,
              const Pair<VECTORS>* in, const Matrix* second = nullptr,
              const Pair<VECTORS>* second_in = nullptr) {
  auto fill = [=, &m](int64_t group) __attribute__((always_inline)) {
    Vec sum[ROWS][VECTORS] = {};
    add_rows(words, m, group, in, sum);
    if (second) add_rows(words, *second, group, second_in, sum);
    for (int r = 0; r < ROWS / 2; r++)
      for (int v = 0; v < VECTORS; v++)
        out[group * ROWS / 2 + r].part[v] = fold(sum[2 * r][v], sum[2 * r + 1][v]);
  };
  const int64_t groups = m.rows / ROWS;
  if (shared) {
#pragma omp for schedule(static)
    for (int64_t group = 0; group < groups; group++) fill(group);
  } else {
    for (int64_t group = 0; group < groups; group++) fill(group);
  }
}

inline int64_t blocks_of(const int32_t* words, const Matrix& m) {
  return words[m.starts + m.rows / ROWS];
}

// Copies `count` samples between a field (sample, channel, point) and Pairs, in which channels
// vary fastest.
template <bool TO_PAIRS, int VECTORS>
void transpose(float* field, Pair<VECTORS>* pairs, int count, int64_t channels, int64_t points) {
  const int64_t size = channels * points, padded = (size + ROWS - 1) / ROWS * ROWS;
#pragma omp for schedule(static)
  for (int64_t k = 0; k < padded; k += 2) {
    float* pair = reinterpret_cast<float*>(pairs + k / 2);
    auto copy = [&](int64_t at, int lane, int floats, int samples) {
      for (int b = 0; b < samples; b++) {
        float *packed = pair + 2 * b + lane, *plain = field + b * size + at;
        std::memcpy(TO_PAIRS ? packed : plain, TO_PAIRS ? plain : packed, 4 * floats);
      }
    };
    if (channels == 1 && k + 1 < size && count == SAMPLES * VECTORS) {
      copy(k, 0, 2, SAMPLES * VECTORS);
      continue;
    }
    if (TO_PAIRS) pairs[k / 2] = {};
    if (channels == 1 && k + 1 < size) copy(k, 0, 2, count);
    else
      for (int64_t j = k; j < std::min(k + 2, size); j++)
        copy(j % channels * points + j / channels, j - k, 1, count);
  }
}

template <int VECTORS>
void cycle(const int32_t* words, float* f, float* u, int64_t batch, int threads) {
  const Header& h = *reinterpret_cast<const Header*>(words);
  const Matrix* matrices = reinterpret_cast<const Matrix*>(&h + 1);
  const int levels = h.levels;
  auto square = [&](int level) { return matrices + 3 * level + (level < levels); };
  // Kept between calls: fresh pages would cost as much as the product.
  thread_local std::vector<Pair<VECTORS>> storage;
  size_t size = 0;
  for (int l = 0; l <= levels; l++) size += (square(l)->width + square(l)->rows) / 2;
  if (storage.size() < size) storage.resize(size);
  std::vector<Pair<VECTORS>*> in(levels + 1), out(levels + 1);
  Pair<VECTORS>* next = storage.data();
  for (int l = 0; l <= levels; l++)
    in[l] = next, out[l] = next + square(l)->width / 2, next = out[l] + square(l)->rows / 2;

  // One thread does the levels from this one down, where waiting for others would take longer.
  int small = levels + 1;
  while (small > 0 && blocks_of(words, *square(small - 1)) < SMALL_BLOCKS) small--;
  auto descend = [&](int l, bool shared) {
    if (l < levels) multiply(shared, words, in[l + 1], matrices[3 * l], in[l]);
  };
  auto ascend = [&](int l, bool shared) {
    if (l == levels) multiply(shared, words, out[l], *square(l), in[l]);
    else multiply(shared, words, out[l], matrices[3 * l + 2], out[l + 1], square(l), in[l]);
  };

#pragma omp parallel num_threads(threads)
  for (int64_t first = 0; first < batch; first += SAMPLES * VECTORS) {
    const int count = std::min<int64_t>(SAMPLES * VECTORS, batch - first);
    transpose<true>(f + first * h.ins * h.sources, in[0], count, h.ins, h.sources);
    for (int l = 0; l < small; l++) descend(l, true);
#pragma omp master
    {
      for (int l = small; l <= levels; l++) descend(l, false);
      for (int l = levels; l >= small; l--) ascend(l, false);
    }
#pragma omp barrier
    for (int l = small - 1; l >= 0; l--) ascend(l, true);
    transpose<false>(u + first * h.outs * h.outputs, out[0], count, h.outs, h.outputs);
  }
}

// f and u are (batch, channels, points), with these numbers of entries a sample. The result is 1,
// and nothing is read or written, unless `words` are a packed operator of those sizes.
extern "C" int run(const int32_t* words, float* f, float* u, long long length, long long batch,
                   long long f_entries, long long u_entries, long long threads) {
  const Header& h = *reinterpret_cast<const Header*>(words);
  if (4 * length < (long long)sizeof h || h.mark != MARK || h.words != length) return 1;
  if (h.ins * h.sources != f_entries || h.outs * h.outputs != u_entries) return 1;
  // With few blocks, threads spend longer waiting for each other than they save.
  if (h.blocks < SHARED_BLOCKS) threads = 1;
  if (batch > SAMPLES) cycle<2>(words, f, u, batch, threads);
  else cycle<1>(words, f, u, batch, threads);
  return 0;
}
