// What the loops' bodies and the sweep share. They first define T, the scalar type.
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
INLINE unsigned any_not(Bits lanes) { return any(~lanes); }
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

// Where a block of cells has a value: the number of an area, and the offset in it.
struct Place {
  unsigned area, offset;
};

INLINE Unaligned& at(T* const* areas, const Place& place) {
  return *(Unaligned*)(areas[place.area] + place.offset);
}

// A body runs for some rounds, each of which has its inputs' and outputs' places in the table.
#define BODY(name) void name(const Place* table, long rounds, T* const* areas, const T* __restrict c)
// Operands that share their area in every round look it up once, through the first of them.
#define FIND(operand) bases[operand] = areas[table[operand].area]
#define GET(operand) (*(Unaligned*)(bases[LEADERS[operand]] + table[operand].offset))
#define PUT(operand, value) GET(operand) = value
