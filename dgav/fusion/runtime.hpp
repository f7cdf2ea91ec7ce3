// What generated kernels share. They define T, the scalar type, and SLOTS before including it.
// No standard header is included: that would double the time to compile.

#if defined(__AVX512F__)
constexpr long BYTES = 64;
#elif defined(__AVX__)
constexpr long BYTES = 32;
#else
constexpr long BYTES = 16;
#endif
constexpr long LANES = BYTES / sizeof(T);
typedef T V __attribute__((vector_size(BYTES), may_alias));
typedef T Unaligned __attribute__((vector_size(BYTES), may_alias, aligned(sizeof(T))));

#define INLINE static inline __attribute__((always_inline))
#define ROUTINE static __attribute__((noinline))
#define UNROLL _Pragma("GCC unroll 16")

INLINE V splat(T x) { return x - V{}; }
INLINE V load(const T* p) { return *(const Unaligned*)p; }
INLINE void store(T* p, V x) { *(Unaligned*)p = x; }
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

// A kernel reads more rows at once than the hardware can follow.
ROUTINE void prefetch(const T* p, long cells, long low, long high) {
  for (long row = low; row <= high; row++) __builtin_prefetch(p + row * cells + 128 / sizeof(T));
}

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

// Fetch what the cells across each face have left in their slots.
template <long COUNT, long FACES>
ROUTINE void gather(V* y, const V* scratch, const void* partner, long cells, long first) {
  for (long face = 0; face < FACES; face++) {
    const T* source[LANES];
    UNROLL for (long lane = 0; lane < LANES; lane++) {
      long index = ((const long long*)partner)[face * cells + first + lane], other = 0;
      UNROLL for (long f = 1; f < FACES; f++) other += index >= f * cells;
      long cell = index - other * cells, block = (unsigned long)cell / LANES;
      source[lane] = (const T*)(scratch + block * SLOTS + other) + cell - first_cell(block, cells);
    }
    for (long i = 0; i < COUNT; i++) {
      V value{};
      UNROLL for (long lane = 0; lane < LANES; lane++) value[lane] = source[lane][i * FACES * LANES];
      y[i * FACES + face] = value;
    }
  }
}

#define PHASE(name) \
  static void name(void** pointers, const T* c, V* scratch, V* slots, long cells, long first)

#define KERNEL(...)                                                                              \
  extern "C" long scratch_per_cell() { return SLOTS; }                                           \
  extern "C" void run(void** pointers, const T* c, V* scratch, long cells, long threads) {       \
    static decltype(&phase0) const phases[] = {__VA_ARGS__};                                     \
    const long blocks = (cells + LANES - 1) / LANES;                                             \
    _Pragma("omp parallel num_threads(threads) if(threads > 1 && blocks > 32)")                  \
    for (auto phase : phases) {                                                                  \
      _Pragma("omp for schedule(static)") for (long block = 0; block < blocks; block++)          \
          phase(pointers, c, scratch, scratch + block * SLOTS, cells, first_cell(block, cells)); \
    }                                                                                            \
  }
