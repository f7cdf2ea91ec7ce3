// What generated kernels share. They first define T, the scalar type, and POINTERS, FACES, ROWS (of
// the scratch) and NEAR (the slots that shared memory holds). No header is included, so NVRTC alone
// compiles this.

typedef T V;
typedef long long Index;
constexpr int LANES = 32;  // cells in a block

#define INLINE static __device__ __forceinline__

struct Arguments {
  T* pointers[POINTERS];  // the inputs and then the outputs, each [rows, cells]
  const Index* partner;   // [FACES, cells]
  const T* needed;        // [cells], or null for all
  T* scratch;             // [blocks, ROWS, LANES]
  Index cells;
};

INLINE V splat(T x) { return x; }
INLINE V vsingle(V x) { return (float)x; }
// Unlike fmax and fmin, these keep a NaN.
INLINE V vmax(V a, V b) { return a > b || a != a ? a : b; }
INLINE V vmin(V a, V b) { return a < b || a != a ? a : b; }
INLINE V vabs(V x) { return fabs(x); }
INLINE V vsqrt(V x) { return sqrt(x); }
INLINE V vexp(V x) { return exp(x); }
INLINE V vlog(V x) { return log(x); }
INLINE V vsin(V x) { return sin(x); }
INLINE V vcos(V x) { return cos(x); }
INLINE V vceil(V x) { return ceil(x); }
INLINE V vatan(V x) { return atan(x); }

struct Face {
  Index cell;
  int side;
};

INLINE Face behind(const Arguments& a, Index cell, int face) {
  Face other = {__ldg(a.partner + face * a.cells + cell), 0};
#pragma unroll
  for (int side = 1; side < FACES; side++)
    if (other.cell >= a.cells) other.cell -= a.cells, other.side = side;
  return other;
}

// Whether a result is needed in this cell, or in one that is at most STEPS faces away.
template <int STEPS>
INLINE bool is_wanted(const Arguments& a, Index cell) {
  bool found = __ldg(a.needed + cell) != 0;
  if constexpr (STEPS > 0) {
#pragma unroll 1
    for (int face = 0; face < FACES && !found; face++)
      found = is_wanted<STEPS - 1>(a, behind(a, cell, face).cell);
  }
  return found;
}

INLINE T* scratch_of(const Arguments& a, Index cell) {
  return a.scratch + cell / LANES * (ROWS * LANES) + cell % LANES;
}

extern __shared__ T shared[];

// Slots that shared memory cannot hold are the last rows of the scratch.
INLINE T& slot_at(T* near, T* scratch, int slot) {
  return slot < NEAR ? near[slot * LANES] : scratch[(ROWS - 1 + NEAR - slot) * LANES];
}

// A band of y = A x. A is stored by columns, which are STRIDE apart, and x is in the listed slots.
template <int BAND, int COLUMNS, int STRIDE>
INLINE void matvec(V (&y)[BAND], const T* matrix, const int* x, T* near, T* scratch) {
#pragma unroll
  for (int i = 0; i < BAND; i++) y[i] = 0;
#pragma unroll 1
  for (int j = 0; j < COLUMNS; j++) {
    const V value = slot_at(near, scratch, x[j]);
#pragma unroll
    for (int i = 0; i < BAND; i++) y[i] += matrix[j * STRIDE + i] * value;
  }
}

#define KERNEL(name, threads) \
  extern "C" __global__ void __launch_bounds__(threads, 1) name(const Arguments a)

// Lanes past the end repeat the last cell, so that every thread meets every barrier.
#define BEGIN(LATER_PHASES)                                                                    \
  const int warp = threadIdx.x / LANES, lane = threadIdx.x % LANES;                            \
  const Index place = (Index)blockIdx.x * LANES + lane;                                        \
  const Index cell = place < a.cells ? place : a.cells - 1;                                    \
  const Face own = {cell, 0};                                                                  \
  if (a.needed && !__syncthreads_or(warp == 0 && is_wanted<LATER_PHASES>(a, cell))) return;    \
  T *const near = shared + lane, *const scratch = scratch_of(a, place);

#define AT(pointer, row, cell) (a.pointers[pointer] + (row) * a.cells + (cell))
#define SLOT(slot) slot_at(near, scratch, slot)
