// A fully connected network, forward and backward, a tile of points at a time.
//
// All layers of a tile stay in the core's cache, and the backward pass recomputes them, so
// memory does not grow with the number of points. network.py compiles this file with INPUTS,
// WIDTH, DEPTH, OUTPUTS and RATIONAL defined. Its twin is kernels/layers.py.
#include <algorithm>
#include <cstring>
#include <memory>

#if defined(__AVX512F__)
constexpr int LANES = 16, BLOCK = 4;
#elif defined(__AVX__)
constexpr int LANES = 8, BLOCK = 2;
#else
constexpr int LANES = 4, BLOCK = 2;
#endif
typedef float Vec __attribute__((vector_size(4 * LANES), may_alias));
typedef int IntVec __attribute__((vector_size(4 * LANES)));

constexpr int TILE = 48;
constexpr int HIDDEN = (WIDTH + LANES - 1) / LANES;  // vectors in a row of hidden units
constexpr int LAST = (OUTPUTS + LANES - 1) / LANES;
constexpr int STRIDE = HIDDEN * LANES;
constexpr int fan_in(int layer) { return layer == 0 ? INPUTS : WIDTH; }
constexpr int fan_out(int layer) { return layer == DEPTH ? OUTPUTS : WIDTH; }
constexpr int vectors(int layer) { return layer == DEPTH ? LAST : HIDDEN; }

struct Workspace {
  // Per layer: the transposed weights, with the bias as the last row, and their gradient.
  Vec weights[DEPTH + 1][(std::max(INPUTS, WIDTH) + 1) * std::max(HIDDEN, LAST)];
  Vec gradient[DEPTH + 1][(std::max(INPUTS, WIDTH) + 1) * std::max(HIDDEN, LAST)];
  Vec untransposed[DEPTH + 1][std::max(WIDTH, OUTPUTS) * HIDDEN];
  float rational[DEPTH][7];
  Vec rational_gradient[DEPTH][7];
  float input[INPUTS][TILE];
  Vec before[DEPTH][TILE * HIDDEN], after[DEPTH][TILE * HIDDEN];  // the activation
  Vec output[TILE * LAST], delta[2][TILE * HIDDEN];
};

// c[m] = start[m] + sum over k of a[m, k] b[k], where rows of b, c and start are N vectors.
// ROWS x COLUMNS sums stay in registers. A stride of 0 repeats one row of start.
template <int N, int ROWS, int FIRST = 0>
inline void block(const float* a, int a_m, int a_k, int K, const Vec* b, const Vec* start,
                  int start_m, Vec* c) {
  constexpr int COLUMNS = std::min(BLOCK, N - FIRST);
  Vec sum[ROWS][COLUMNS];
  for (int m = 0; m < ROWS; m++)
    for (int n = 0; n < COLUMNS; n++) sum[m][n] = start ? start[m * start_m + FIRST + n] : Vec{};
  for (int k = 0; k < K; k++)
    for (int m = 0; m < ROWS; m++)
      for (int n = 0; n < COLUMNS; n++) sum[m][n] += a[m * a_m + k * a_k] * b[k * N + FIRST + n];
  for (int m = 0; m < ROWS; m++)
    for (int n = 0; n < COLUMNS; n++) c[m * N + FIRST + n] = sum[m][n];
  if constexpr (FIRST + COLUMNS < N)
    block<N, ROWS, FIRST + COLUMNS>(a, a_m, a_k, K, b, start, start_m, c);
}

template <int N, int M>
inline void product(const void* matrix, int a_m, int a_k, int K, const Vec* b, const Vec* start,
                    int start_m, Vec* c) {
  const float* a = static_cast<const float*>(matrix);
  auto row = [=](int m) { return start ? start + m * start_m : nullptr; };
  int m = 0;
  for (; m + 6 <= M; m += 6) block<N, 6>(a + m * a_m, a_m, a_k, K, b, row(m), start_m, c + m * N);
  if constexpr (M % 6 != 0) block<N, M % 6>(a + m * a_m, a_m, a_k, K, b, row(m), start_m, c + m * N);
}

inline Vec sigmoid(Vec z) {
  // exp(-z) = 2^n exp(r) with |r| <= ln(2) / 2; adding 1.5 * 2^23 rounds n into the low bits.
  Vec t = z > 60.f ? Vec{} - 60.f : z < -60.f ? Vec{} + 60.f : -z;
  Vec shifted = t * 1.44269504f + 12582912.f, r = t - (shifted - 12582912.f) * 0.693147181f;
  Vec series = 1.f + r * (1.f + r * (1.f / 2 + r * (1.f / 6 + r * (1.f / 24 + r * (1.f / 120 + r * (1.f / 720))))));
  return 1.f / (1.f + (Vec)((IntVec)series + ((IntVec)shifted << 23)));
}

template <bool BACKWARD>
inline void activate(Workspace& w, int layer) {
  float c[7];
  std::memcpy(c, w.rational[layer], sizeof c);
  for (int i = 0; i < TILE * HIDDEN; i++) {
    Vec z = w.before[layer][i];
    if (RATIONAL) {
      w.after[layer][i] = (((c[0] * z + c[1]) * z + c[2]) * z + c[3]) / ((c[4] * z + c[5]) * z + c[6]);
    } else {
      Vec s = sigmoid(z);
      w.after[layer][i] = z * s;
      if (BACKWARD) w.before[layer][i] = s * (1.f + z * (1.f - s));  // only the slope is needed
    }
  }
}

// Carries delta back through the activation.
inline void deactivate(Workspace& w, int layer, Vec* delta) {
  if (!RATIONAL) {
    for (int i = 0; i < TILE * HIDDEN; i++) delta[i] *= w.before[layer][i];
    return;
  }
  float c[7];
  std::memcpy(c, w.rational[layer], sizeof c);
  Vec sum[7] = {};
  for (int i = 0; i < TILE * HIDDEN; i++) {
    Vec z = w.before[layer][i], z2 = z * z;
    Vec top = delta[i] / ((c[4] * z + c[5]) * z + c[6]), bottom = -top * w.after[layer][i];
    sum[0] += top * z * z2, sum[1] += top * z2, sum[2] += top * z, sum[3] += top;
    sum[4] += bottom * z2, sum[5] += bottom * z, sum[6] += bottom;
    delta[i] = top * (3 * c[0] * z2 + 2 * c[1] * z + c[2]) + bottom * (2 * c[4] * z + c[5]);
  }
  for (int k = 0; k < 7; k++) w.rational_gradient[layer][k] += sum[k];
}

template <bool BACKWARD>
inline void hidden_layers(Workspace& w) {
  for (int l = 0; l < DEPTH; l++) {
    const Vec *weights = w.weights[l], *bias = weights + fan_in(l) * HIDDEN;
    if (l == 0) product<HIDDEN, TILE>(w.input, 1, TILE, INPUTS, weights, bias, 0, w.before[l]);
    else product<HIDDEN, TILE>(w.after[l - 1], STRIDE, 1, WIDTH, weights, bias, 0, w.before[l]);
    activate<BACKWARD>(w, l);
  }
}

template <int N, int M>
inline void add_gradient(const void* a, int a_m, int a_k, const Vec* delta, Vec* gradient) {
  product<N, M>(a, a_m, a_k, TILE, delta, gradient, N, gradient);
  Vec bias[N] = {};
  for (int t = 0; t < TILE; t++)
    for (int n = 0; n < N; n++) bias[n] += delta[t * N + n];
  for (int n = 0; n < N; n++) gradient[M * N + n] += bias[n];
}

// On entry, w.output holds the gradient of the loss with respect to the outputs.
inline void backward(Workspace& w) {
  add_gradient<LAST, WIDTH>(w.after[DEPTH - 1], 1, STRIDE, w.output, w.gradient[DEPTH]);
  Vec *delta = w.delta[0], *next = w.delta[1];
  product<HIDDEN, TILE>(w.output, LAST * LANES, 1, OUTPUTS, w.untransposed[DEPTH], nullptr, 0, delta);
  for (int l = DEPTH - 1; l > 0; l--) {
    deactivate(w, l, delta);
    add_gradient<HIDDEN, WIDTH>(w.after[l - 1], 1, STRIDE, delta, w.gradient[l]);
    product<HIDDEN, TILE>(delta, STRIDE, 1, WIDTH, w.untransposed[l], nullptr, 0, next);
    std::swap(delta, next);
  }
  deactivate(w, 0, delta);
  add_gradient<HIDDEN, INPUTS>(w.input, TILE, 1, delta, w.gradient[0]);
}

inline float& at(Vec* rows, int width, int row, int column) {
  return reinterpret_cast<float*>(rows + row * width)[column];
}

void load_parameters(Workspace& w, const float* parameter) {
  for (int l = 0; l <= DEPTH; l++)
    for (int o = 0; o < fan_out(l); o++)
      for (int i = 0; i <= fan_in(l); i++, parameter++) {
        at(w.weights[l], vectors(l), i, o) = *parameter;
        if (l > 0 && i < WIDTH) at(w.untransposed[l], HIDDEN, o, i) = *parameter;
      }
  if (RATIONAL) std::memcpy(w.rational, parameter, sizeof w.rational);
}

void store_gradient(Workspace& w, float* gradient) {
  for (int l = 0; l <= DEPTH; l++)
    for (int o = 0; o < fan_out(l); o++)
      for (int i = 0; i <= fan_in(l); i++) *gradient++ = at(w.gradient[l], vectors(l), i, o);
  for (int k = 0; RATIONAL && k < 7 * DEPTH; k++)
    for (int lane = 0; lane < LANES; lane++) gradient[k] += w.rational_gradient[k / 7][k % 7][lane];
}

// inputs is (INPUTS, points) and outputs (OUTPUTS, points). Without `gradients` this writes the
// outputs. With it, outputs holds their gradient, and each thread fills a zeroed row of `size`.
extern "C" int run(const float* parameters, const float* inputs, float* outputs, float* gradients,
                   long long size, long long points, long long threads) {
  const long long tiles = (points + TILE - 1) / TILE;
#pragma omp parallel for num_threads(threads)
  for (int thread = 0; thread < threads; thread++) {
    auto owner = std::make_unique<Workspace>();
    Workspace& w = *owner;
    load_parameters(w, parameters);
    for (long long tile = tiles * thread / threads; tile < tiles * (thread + 1) / threads; tile++) {
      const long long first = tile * TILE;
      const int count = std::min<long long>(TILE, points - first);
      for (int i = 0; i < INPUTS; i++) std::copy_n(inputs + i * points + first, count, w.input[i]);
      if (gradients) {
        hidden_layers<true>(w);
        for (int o = 0; o < OUTPUTS; o++)
          for (int t = 0; t < TILE; t++)
            at(w.output, LAST, t, o) = t < count ? outputs[o * points + first + t] : 0;
        backward(w);
      } else {
        hidden_layers<false>(w);
        const Vec* weights = w.weights[DEPTH];
        product<LAST, TILE>(w.after[DEPTH - 1], STRIDE, 1, WIDTH, weights, weights + WIDTH * LAST, 0, w.output);
        for (int o = 0; o < OUTPUTS; o++)
          for (int t = 0; t < count; t++) outputs[o * points + first + t] = at(w.output, LAST, t, o);
      }
    }
    if (gradients) store_gradient(w, gradients + thread * size);
  }
  return 0;
}
