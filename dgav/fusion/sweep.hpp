// Takes blocks of cells through PHASES, which come before this file.
//
// A phase of a block runs on demand, once its neighbours have had the phase before. So a wave moves
// through the mesh, and slots are used again while they are still in the cache. Each thread has a
// range of blocks and repeats the early phases of those around it, so threads never wait.
// Where the caller needs no result, a block has only the phases that others need of it.

extern "C" void* aligned_alloc(unsigned long, unsigned long) noexcept;
extern "C" void* calloc(unsigned long, unsigned long) noexcept;
extern "C" void free(void*) noexcept;

constexpr long LAST = sizeof(PHASES) / sizeof(*PHASES) - 1;
static __thread V* spare;  // unused slots, each holding the address of the next

// The tables of plan.py; all null if the kernel has no exchange.
struct Plan {
  const int *sources, *starts, *neighbours, *readers, *order;
};

// The last block overlaps the one before it, so that every block is full.
INLINE long first_cell(long block, long cells) {
  return block * LANES < cells - LANES ? block * LANES : cells - LANES;
}

// How many phases each block must have, if results are needed where `needed` is not zero.
static void count_phases(char* wanted, const T* needed, const Plan& plan, long cells, long count) {
  for (long block = 0; block < count; block++)
    if (!needed || any(load(needed + first_cell(block, cells)) != 0)) wanted[block] = LAST + 1;
  for (long phases = LAST; needed && phases > 0; phases--)
    for (long block = 0; block < count; block++)
      if (wanted[block] == phases + 1)
        for (long i = plan.starts[block]; i < plan.starts[block + 1]; i++)
          if (wanted[plan.neighbours[i]] < phases) wanted[plan.neighbours[i]] = phases;
}

struct Sweep {
  void** pointers;
  const T* c;
  long cells;
  Plan plan;
  const char* wanted;
  Block* blocks;

  void advance(long block, long phase) {
    Block& own = blocks[block];
    if (phase) {
      if (own.phases < phase) advance(block, phase - 1);
      for (long i = plan.starts[block]; i < plan.starts[block + 1]; i++)
        if (blocks[plan.neighbours[i]].phases < phase) advance(plan.neighbours[i], phase - 1);
    } else if (spare) {
      own.slots = spare;
      spare = *(V**)spare;
    } else {
      own.slots = (V*)aligned_alloc(BYTES, (SLOTS + 1) * BYTES);
    }
    const int* sources = LAST ? plan.sources + block * FACES * LANES : nullptr;
    PHASES[phase](pointers, c, blocks, sources, own.slots, cells, first_cell(block, cells));
    own.phases++;
  }

  void release(Block& block) {
    if (!block.slots) return;
    *(V**)block.slots = spare;
    spare = block.slots;
    block.slots = nullptr;
  }

  // Slots that have a reader outside the range stay to the end, since the halo may need them.
  void run(long begin, long end, long count) {
    for (long turn = begin; turn < end; turn++) {
      const long block = LAST ? plan.order[turn] : turn;
      if (blocks[block].phases < wanted[block]) advance(block, wanted[block] - 1);
      if (!LAST) release(blocks[block]);
      else for (long i = plan.starts[block]; i < plan.starts[block + 1]; i++) {
        const long other = plan.neighbours[i];
        if (++blocks[other].readers == plan.readers[other]) release(blocks[other]);
      }
    }
    for (long block = 0; block < count; block++) release(blocks[block]);
  }
};

extern "C" long lanes() { return LANES; }

extern "C" void run(void** pointers, const T* c, const Plan* plan, const T* needed, long cells,
                    long threads) {
  const long count = (cells + LANES - 1) / LANES;
  char* wanted = (char*)calloc(count, 1);
  count_phases(wanted, needed, *plan, cells, count);
  long work = 0;
  for (long block = 0; block < count; block++) work += wanted[block];
  const long most = work / (64 * (LAST + 1)) + 1, parts = threads < most ? threads : most;
  // The turn by which `part` equal shares of the work are done.
  const auto turn_of = [&](long part) {
    long turn = 0;
    for (long done = 0; done < work * part / parts; turn++)
      done += wanted[LAST ? plan->order[turn] : turn];
    return turn;
  };
#pragma omp parallel for num_threads(threads) if (parts > 1)
  for (long part = 0; part < parts; part++) {
    Sweep sweep{pointers, c, cells, *plan, wanted, (Block*)calloc(count, sizeof(Block))};
    sweep.run(turn_of(part), turn_of(part + 1), count);
    free(sweep.blocks);
  }
  free(wanted);
}
