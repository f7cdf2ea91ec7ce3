// What generated kernels share. They first define T, the scalar type, FACES and SLOTS.
// No standard header is included: that would double the time to compile.

#if defined(__AVX512F__)
constexpr long BYTES = 64;
#elif defined(__AVX__)
constexpr long BYTES = 32;
#else
constexpr long BYTES = 16;
#endif
constexpr long LANES = BYTES / sizeof(T);
typedef long long Index;
typedef T V __attribute__((vector_size(BYTES), may_alias));
typedef T Unaligned __attribute__((vector_size(BYTES), may_alias, aligned(sizeof(T))));

#define INLINE static inline __attribute__((always_inline))
#define ROUTINE static __attribute__((noinline))
#define UNROLL _Pragma("GCC unroll 16")

INLINE V splat(T x) { return x - V{}; }
// A kernel walks along more rows at once than the hardware can follow, hence the prefetches.
INLINE V load(const T* p) {
  __builtin_prefetch(p + 128 / sizeof(T));
  return *(const Unaligned*)p;
}
INLINE void store(T* p, V x) {
  __builtin_prefetch(p + 128 / sizeof(T), 1);
  *(Unaligned*)p = x;
}
INLINE V vabs(V x) { return x < -x ? -x : x; }

// The C library has vector versions of these on x86-64 Linux.
#if defined(__x86_64__) && defined(__gnu_linux__) && !defined(__clang__)
#define VECTOR_MATH __attribute__((const, simd("notinbranch")))
#else
#define VECTOR_MATH __attribute__((const))
#endif
#define LANEWISE(name, attributes)                                        \
  extern "C" attributes double name(double) noexcept;                     \
  extern "C" attributes float name##f(float) noexcept;                    \
  ROUTINE V v##name(V x) {                                                \
    V y;                                                                  \
    _Pragma("omp simd") for (long i = 0; i < LANES; i++)                  \
        y[i] = sizeof(T) == 4 ? (T)name##f(x[i]) : (T)name(x[i]);         \
    return y;                                                             \
  }
LANEWISE(exp, VECTOR_MATH)
LANEWISE(log, VECTOR_MATH)
LANEWISE(sin, VECTOR_MATH)
LANEWISE(cos, VECTOR_MATH)
LANEWISE(atan, __attribute__((const)))

#if defined(__AVX__)  // one instruction; a call would spill every register
INLINE V vsqrt(V x) {
  if constexpr (sizeof(T) == 4) asm("vsqrtps %1, %0" : "=v"(x) : "v"(x));
  else asm("vsqrtpd %1, %0" : "=v"(x) : "v"(x));
  return x;
}
#else
LANEWISE(sqrt, __attribute__((const)))
#endif

// y = A x, with A stored by columns, in bands of as many rows as there are registers.
template <long ROWS, long COLUMNS, long START = 0>
ROUTINE void matvec(V* y, const T* a, const V* x) {
  constexpr long BANDS = (ROWS - START + 11) / 12, BAND = (ROWS - START + BANDS - 1) / BANDS;
  V sums[BAND];
  UNROLL for (long i = 0; i < BAND; i++) sums[i] = a[START + i] * x[0];
  for (long j = 1; j < COLUMNS; j++)
    UNROLL for (long i = 0; i < BAND; i++) sums[i] += a[j * ROWS + START + i] * x[j];
  UNROLL for (long i = 0; i < BAND; i++) y[START + i] = sums[i];
  if constexpr (BANDS > 1) matvec<ROWS, COLUMNS, START + BAND>(y, a, x);
}

// The last block overlaps the one before it, so that every block is full.
INLINE long first_cell(long block, long cells) {
  return block * LANES < cells - LANES ? block * LANES : cells - LANES;
}

// Split an entry of `partner`, which is face * cells + cell, and return the cell.
INLINE long partner_cell(long index, long cells, long& face) {
  face = 0;
  UNROLL for (long f = 1; f < FACES; f++) face += index >= f * cells;
  return index - face * cells;
}

struct Block {
  V* slots;      // what outlives a phase
  int phases;    // how many are done
  int readers;   // blocks that have yet to read the slots
};

// Fetch what the cells across each face have left in their slots, from `offset` on.
template <long COUNT>
ROUTINE void gather(V* y, long offset, const Block* blocks, const Index* partner, long cells, long first) {
  for (long face = 0; face < FACES; face++) {
    const T* source[LANES];
    UNROLL for (long lane = 0; lane < LANES; lane++) {
      long other, cell = partner_cell(partner[face * cells + first + lane], cells, other);
      long block = (unsigned long)cell / LANES;
      source[lane] = (const T*)(blocks[block].slots + offset + other) + cell - first_cell(block, cells);
    }
    for (long i = 0; i < COUNT; i++) {
      V value{};
      UNROLL for (long lane = 0; lane < LANES; lane++) value[lane] = source[lane][i * FACES * LANES];
      y[i * FACES + face] = value;
    }
  }
}

#define PHASE(name) \
  static void name(void** pointers, const T* c, const Block* blocks, V* slots, long cells, long first)
