// Repeats a recorded list of calls. The few torch operations that a recording may hold have the
// signature of a kernel's `run`, so that all calls are alike.

#define CALL(name)                                                                          \
  void name(void** tensors, const void* constants, const void* plan, const void* needed, \
            long count, long threads)

struct Call {
  CALL((*run));
  void** tensors;
  const void *constants, *plan, *needed;
  long count;
};

// A NaN wins, as in torch. The partial results do not wait for each other.
template <class T>
static void largest(const T* x, T* result, long count) {
  T best[4] = {x[0], x[0], x[0], x[0]};
  bool is_nan = false;
  for (long i = 0; i < count; i += 4)
    _Pragma("GCC unroll 4") for (long j = 0; j < 4; j++) {
      const T value = x[i + j < count ? i + j : 0];
      best[j] = best[j] > value ? best[j] : value;
      is_nan |= value != value;
    }
  for (T value : best) best[0] = best[0] > value ? best[0] : value;
  *result = is_nan ? (T)__builtin_nan("") : best[0];
}

#define COPY(From, To)                                                         \
  extern "C" CALL(copy_##From##_##To) {                                        \
    for (long i = 0; i < count; i++) ((To*)tensors[1])[i] = ((From*)tensors[0])[i]; \
  }
#define OPERATIONS(T)                                                               \
  extern "C" CALL(largest_##T) { largest((T*)tensors[0], (T*)tensors[1], count); } \
  COPY(T, float) COPY(T, double)
OPERATIONS(float)
OPERATIONS(double)

// A round reads one set of carried tensors and writes the other, so there are two kinds of round.
struct Round {
  const Call* calls;
  const double *is_kept, *goes_on;
};

// Returns how many rounds are kept.
extern "C" long repeat(const Round* rounds, long calls, long most, long threads) {
  for (long done = 0; done < most; done++) {
    const Round& round = rounds[done % 2];
    for (const Call* c = round.calls; c < round.calls + calls; c++)
      c->run(c->tensors, c->constants, c->plan, c->needed, c->count, threads);
    if (!*round.is_kept) return done;
    if (!*round.goes_on) return done + 1;
  }
  return most;
}
