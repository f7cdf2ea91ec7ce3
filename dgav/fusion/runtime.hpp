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
typedef T V __attribute__((vector_size(BYTES), may_alias));
typedef T Unaligned __attribute__((vector_size(BYTES), may_alias, aligned(sizeof(T))));

#define INLINE static inline __attribute__((always_inline))
#define ROUTINE static __attribute__((noinline))
#define UNROLL _Pragma("GCC unroll 16")

INLINE V splat(T x) { return x - V{}; }
// A kernel walks along more rows at once than the hardware can follow. So each access asks for
// what a later block will need, which lies `ahead` in the same row.
INLINE V load(const T* p, long ahead = 0) {
  __builtin_prefetch(p + ahead, 0, 2);
  return *(const Unaligned*)p;
}
INLINE void store(T* p, long ahead, V x) {
  __builtin_prefetch(p + ahead, 1);
  *(Unaligned*)p = x;
}
typedef decltype(V{} < V{}) Bits;
INLINE V vabs(V x) { return (V)((Bits)x & ~(Bits)splat(-0.0)); }
// One bit for each four bytes of the lanes where a comparison holds.
constexpr long WORDS = sizeof(T) / 4;
INLINE unsigned any(Bits lanes) {
#if defined(__AVX512F__)
  unsigned short set;
  asm("vptestmd %1, %1, %0" : "=Yk"(set) : "v"(lanes));
#elif defined(__AVX__)
  unsigned set = __builtin_ia32_movmskps256((float __attribute__((vector_size(32))))lanes);
#else
  unsigned set = 0;
  UNROLL for (long word = 0; word < LANES * WORDS; word++) set |= (lanes[word / WORDS] & 1) << word;
#endif
  return set;
}
typedef float Single __attribute__((vector_size(LANES * sizeof(float))));
INLINE V vsingle(V x) { return __builtin_convertvector(__builtin_convertvector(x, Single), V); }

// bounded_max(a, b) keeps a NaN in b alone, as the x86 instruction does; vmax keeps one in either.
#define BY_TYPE(name, operands, ...)                                       \
  if constexpr (sizeof(T) == 4) asm(name "ps " operands : __VA_ARGS__);    \
  else asm(name "pd " operands : __VA_ARGS__)
#if defined(__AVX__)
#define BOUNDED(name, wins) BY_TYPE("v" #name, "%2, %1, %0", "=v"(a) : "v"(a), "v"(b))
#else
#define BOUNDED(name, wins) a = a wins b ? a : b
#endif
#if defined(__AVX512F__)
#define UNBOUNDED(name)                                            \
  unsigned short numbers;                                          \
  BY_TYPE("vcmpord", "%1, %1, %0", "=Yk"(numbers) : "v"(a));       \
  BY_TYPE("v" #name, "%1, %0, %0%{%2%}", "+v"(a) : "v"(b), "Yk"(numbers))
#else
#define UNBOUNDED(name) a = (V)((Bits)bounded_##name(a, b) | (a != a))  // all bits set is a NaN
#endif
#define EXTREME(name, wins)                                              \
  INLINE V bounded_##name(V a, V b) { BOUNDED(name, wins); return a; }   \
  INLINE V v##name(V a, V b) { UNBOUNDED(name); return a; }
EXTREME(max, >)
EXTREME(min, <)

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
LANEWISE(ceil, __attribute__((const)))

#if defined(__AVX__)  // one instruction; a call would spill every register
INLINE V vsqrt(V x) {
  BY_TYPE("vsqrt", "%1, %0", "=v"(x) : "v"(x));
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

struct Block {
  V* slots;     // what outlives a phase
  int phases;   // how many are done
  int readers;  // blocks that are done with the slots
};

INLINE V permuted(V x, Bits lanes) {
#if defined(__clang__)
  V y;
  UNROLL for (long lane = 0; lane < LANES; lane++) y[lane] = x[lanes[lane] % LANES];
  return y;
#else
  return __builtin_shuffle(x, lanes);
#endif
}

// Fetch what the cells across each face have left in their slots, from `offset` on.
// `sources` is this block's part of the table that plan.py describes. Neighbours mostly lie in one
// or two vectors, so those are taken whole.
typedef int Entries __attribute__((vector_size(LANES * sizeof(int)), may_alias, aligned(4)));
template <long COUNT>
ROUTINE void gather(V* y, long offset, const Block* blocks, const int* sources) {
  for (long face = 0; face < FACES; face++, sources += LANES) {
    const Bits entries = __builtin_convertvector(*(const Entries*)sources, Bits);
    V found[COUNT] = {};
    for (unsigned open = (1 << LANES * WORDS) - 1; open;) {
      const int entry = sources[__builtin_ctz(open) / WORDS] & -LANES;
      const V* source = blocks[entry / 128u].slots + offset + entry % 128u / LANES;
      const Bits there = (entries & (int)-LANES) == entry;
      UNROLL for (long i = 0; i < COUNT; i++)
          found[i] = there ? permuted(source[i * FACES], entries) : found[i];
      open &= ~any(there);
    }
    UNROLL for (long i = 0; i < COUNT; i++) y[i * FACES + face] = found[i];
  }
}

struct TensorRow {
  int tensor, row;
};

// Where a block finds the first row of a tensor.
struct Place {
  T* first;
  long ahead;
};

#define PHASE(name)                                                                          \
  static void name(const Place* places, const T* c, const Block* blocks, const int* sources, \
                   V* slots, long cells)
