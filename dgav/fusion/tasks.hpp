// Carries out the tasks of schedule.py on one block of cells. Before this file comes runtime.hpp.

constexpr long FIXED = 0, WORK = 1, KEPT = 2, TENSORS = 3;
constexpr long PACKED = 16;      // rounds that are packed at a time
constexpr long AHEAD = 3;        // rounds whose inputs are on their way
constexpr long COST_TO_MOVE = 6;  // a value into another lane, in operations

struct Guard {
  long test, outcome;  // less, at most or equal
  long tasks;          // in a row that have it, from this one on
  Place left, right;
};

struct Task {
  BODY((*body));  // null in a gather
  const T* constants;
  const Place *table, *mask, *sent, *rows;  // `rows` are what to fetch ahead
  const Guard* guards;
  const long* entries;
  long rounds, inputs, outputs, guard_count, cost, after;
  long pace, stretch;  // `rows` to a round, times 2^16; and rounds between two fetches.
                       // A gather fetches ahead from its neighbours, unless its pace is zero
};

// How many tasks this block can skip.
INLINE long unwanted(const Task& task, T* const* areas) {
  for (const Guard* g = task.guards; g < task.guards + task.guard_count; g++) {
    const V left = at(areas, g->left), right = at(areas, g->right);
    const Bits holds = g->test == 0 ? left < right : g->test == 1 ? left <= right : left == right;
    if (!(g->outcome ? any(holds) : any_not(holds))) return g->tasks;
  }
  return 0;
}

// A kernel walks along more rows at once than the hardware can follow. Asking for all of them
// together would stall, so this asks for the share of some rounds.
INLINE void prefetch(const Task& task, T* const* areas, long first, long end) {
  const Place* last = task.rows + ((end < task.rounds ? end : task.rounds) * task.pace >> 16);
  for (const Place* row = task.rows + (first * task.pace >> 16); row < last; row++)
    __builtin_prefetch(&at(areas, *row), 0, 2);
}

INLINE void plain(const Task& task, T* const* areas) {
  for (long first = 0; first < task.rounds; first += task.stretch) {
    const long count = task.stretch < task.rounds - first ? task.stretch : task.rounds - first;
    prefetch(task, areas, first, first + count);
    task.body(task.table + first * (task.inputs + task.outputs), count, areas, task.constants);
  }
}

// For each four bytes of a vector, the number of those that it takes.
typedef int Order __attribute__((vector_size(BYTES)));

INLINE Order order_of(Bits lanes) {
  if constexpr (WORDS == 1) return (Order)lanes;
  else return (Order)(2 * lanes | (2 * lanes + 1) << 16 * WORDS);
}

INLINE V permuted(V x, Order order) {
#if defined(__clang__)
  Order y;
  UNROLL for (long i = 0; i < LANES * WORDS; i++) y[i] = ((Order)x)[order[i] % (LANES * WORDS)];
  return (V)y;
#else
  return (V)__builtin_shuffle((Order)x, order);
#endif
}

INLINE V chosen(Bits lanes, V a, V b) { return lanes < 0 ? a : b; }

INLINE Bits active(const Task& task, T* const* areas, long round) {
  return (V)at(areas, task.mask[round]) > 0;
}

// The active lanes of some rounds, side by side in full vectors.
struct Pack {
  static constexpr long ROW = (PACKED + 1) * LANES;
  const Task& task;
  T* const* areas;
  T* rows;
  long count = 0, filled = 0, rounds[PACKED * LANES];

  void add(long round, unsigned lanes) {
    if (filled > (PACKED - 1) * LANES) run();
    const long start = filled, inputs = task.inputs;
    const Place* table = task.table + round * (inputs + task.outputs);
    Bits from = {};
    for (long lane = 0; lane < LANES; lane++)
      from[filled - start] = lane, filled += lanes >> lane * WORDS & 1;
    const Order order = order_of(from);
    T *const *const places = areas, *const first = rows + start;
    for (long i = 0; i < inputs; i++)
      *(Unaligned*)(first + i * ROW) = permuted(at(places, table[i]), order);
    rounds[count++] = round;
  }

  void run() {
    const long inputs = task.inputs, operands = inputs + task.outputs;
    Place packed[operands];
    for (long i = 0; i < operands; i++) packed[i] = {0, (unsigned)(i * ROW)};
    for (T* vector = rows; vector < rows + filled; vector += LANES)
      task.body(packed, 1, &vector, task.constants);
    T *const *const places = areas, *first = rows;
    for (long turn = 0; turn < count; turn++) {
      const Bits is_active = active(task, places, rounds[turn]);
      const Place* table = task.table + rounds[turn] * operands;
      const unsigned lanes = any(is_active);
      Bits from;
      long taken = 0;
      for (long lane = 0; lane < LANES; lane++) from[lane] = taken, taken += lanes >> lane * WORDS & 1;
      const Order order = order_of(from);
      for (long i = inputs; i < operands; i++)
        at(places, table[i]) = (V)(is_active & (Bits)permuted(*(Unaligned*)(first + i * ROW), order));
      first += taken;
    }
    count = filled = 0;
  }
};

// A round is packed if its idle lanes would cost more than moving the others.
ROUTINE void masked(const Task& task, T* const* areas, T* rows) {
  const long inputs = task.inputs, operands = inputs + task.outputs;
  Pack pack{task, areas, rows};
  for (long round = 0, asked = 0; round < task.rounds; round++) {
    const Bits is_active = active(task, areas, round);
    const Place* table = task.table + round * operands;
    const long idle = __builtin_popcount(any_not(is_active)) / WORDS;
    if (idle == LANES) {
      for (long i = inputs; i < operands; i++) at(areas, table[i]) = V{};
      continue;
    }
    prefetch(task, areas, asked < round ? round : asked, round + AHEAD);
    asked = round + AHEAD;
    if (idle * task.cost > LANES * operands * COST_TO_MOVE) {
      pack.add(round, any(is_active));
      continue;
    }
    task.body(table, 1, areas, task.constants);
    for (long i = inputs; idle && i < operands; i++)
      at(areas, table[i]) = (V)(is_active & (Bits)(V)at(areas, table[i]));
  }
  if (pack.count) pack.run();
}

// Fetch the other side of each entry. `sources` is this block's part of the table
// that plan.py describes. Lanes with one entry of one block come in one vector; on an ordered mesh
// that makes for two at most.
ROUTINE void gather(const Task& task, T* const* areas, T** const* areas_of, const int* sources,
                    long bits) {
  typedef int Sources __attribute__((vector_size(LANES * sizeof(int)), aligned(sizeof(int))));
  struct Source {
    Bits lanes;
    T* const* areas;
    const Place* sent;
  };
  const long count = task.outputs;
  const Place *table = task.table, *const sent = task.sent;
  for (long round = 0; round < task.rounds; round++, table += count) {
    if (task.pace && round + 2 * AHEAD < task.rounds) {
      const unsigned later = sources[(task.entries[round + 2 * AHEAD] + 1) * LANES - 1];
      const Place* rows = sent + (later & ((1 << bits) - 1)) / LANES * count;
      for (long i = 0; i < count; i++) __builtin_prefetch(&at(areas_of[later >> bits], rows[i]));
    }
    const int* own = sources + task.entries[round] * LANES;
    const Bits lanes = __builtin_convertvector(*(const Sources*)own, Bits), vectors = lanes & -LANES;
    const Order order = order_of(lanes & (LANES - 1));
    unsigned left = (1u << LANES * WORDS) - 1;
    const auto next = [&]() __attribute__((always_inline)) {
      const unsigned source = own[left ? __builtin_ctz(left) / WORDS : 0];
      const Bits alike = vectors == (int)(source & -LANES);
      left &= ~any(alike);
      return Source{alike, areas_of[source >> bits], sent + (source & ((1 << bits) - 1)) / LANES * count};
    };
    const auto value = [&](const Source& from, long i) __attribute__((always_inline)) {
      return permuted(at(from.areas, from.sent[i]), order);
    };
    const Source first = next(), second = next();
    for (long i = 0; i < count; i++)
      at(areas, table[i]) = chosen(first.lanes, value(first, i), value(second, i));
    while (left) {
      const Source other = next();
      for (long i = 0; i < count; i++) {
        Unaligned& place = at(areas, table[i]);
        place = chosen(other.lanes, value(other, i), place);
      }
    }
  }
}
