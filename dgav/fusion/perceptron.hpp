// A perceptron with SiLU between its layers. Before this file come runtime.hpp and the sizes
// INPUTS, WIDTH, DEPTH and OUTPUTS.
//
// Values are [rows, columns]. The chosen columns go through all layers a chunk at a time, so that
// nothing between the layers leaves the cache.

constexpr long VECTORS = 12, CHUNK = VECTORS * LANES;
typedef V Row[VECTORS];

constexpr long least(long a, long b) { return a < b ? a : b; }

// Left to itself the compiler loads a value anew for each use, and then waits for the loads.
INLINE V in_register(V x) {
#if defined(__AVX__)
  asm("" : "+v"(x));
#endif
  return x;
}

// y = A x + b, on tiles that fill the registers. A tile past the last row repeats that row.
template <long ROWS, long COLUMNS>
ROUTINE void affine(Row* y, const T* a, const T* b, const Row* x) {
  for (long row = 0; row < ROWS; row += 4)
    for (long start = 0; start < VECTORS; start += 3) {
      V sums[4][3], column[3];
      long rows[4];
      UNROLL for (long i = 0; i < 4; i++) {
        rows[i] = ROWS % 4 ? least(row + i, ROWS - 1) : row + i;
        UNROLL for (long v = 0; v < 3; v++) sums[i][v] = splat(b[rows[i]]);
      }
      for (long j = 0; j < COLUMNS; j++) {
        UNROLL for (long v = 0; v < 3; v++) column[v] = in_register(x[j][start + v]);
        UNROLL for (long i = 0; i < 4; i++)
          UNROLL for (long v = 0; v < 3; v++) sums[i][v] += a[rows[i] * COLUMNS + j] * column[v];
      }
      UNROLL for (long i = 0; i < 4; i++)
        UNROLL for (long v = 0; v < 3; v++) y[rows[i]][start + v] = sums[i][v];
    }
}

// `weights` has A and b of each layer in turn.
extern "C" void run(const T* const* weights, const T* inputs, T* outputs, long columns,
                    const long* chosen, long count, long threads) {
#pragma omp parallel for num_threads(threads) if (count > 16 * CHUNK)
  for (long first = 0; first < count; first += CHUNK) {
    Row input[INPUTS], hidden[2][WIDTH], output[OUTPUTS];
    long picks[CHUNK];  // the last chunk is filled up with its last column
    for (long i = 0; i < CHUNK; i++) picks[i] = chosen[least(first + i, count - 1)];
    for (long row = 0; row < INPUTS; row++)
      UNROLL for (long i = 0; i < CHUNK; i++) ((T*)input[row])[i] = inputs[row * columns + picks[i]];
    for (long layer = 0; layer < DEPTH; layer++) {
      const T *a = weights[2 * layer], *b = weights[2 * layer + 1];
      if (layer) affine<WIDTH, WIDTH>(hidden[layer % 2], a, b, hidden[1 - layer % 2]);
      else affine<WIDTH, INPUTS>(hidden[0], a, b, input);
      for (Row& row : hidden[layer % 2])
        for (V& value : row) value /= 1 + vexp(-value);
    }
    const T *a = weights[2 * DEPTH], *b = weights[2 * DEPTH + 1];
    affine<OUTPUTS, WIDTH>(output, a, b, hidden[1 - DEPTH % 2]);
    for (long row = 0; row < OUTPUTS; row++)
      for (long i = 0; i < CHUNK; i++) outputs[row * columns + picks[i]] = ((T*)output[row])[i];
  }
}
