// Takes blocks of cells through PHASES, which come before this file.
//
// A phase of a block runs on demand, once its neighbours have had the phase before. So a wave moves
// through the mesh, and slots are used again while they are still in the cache. Each thread has a
// range of blocks and repeats the early phases of those around it, so threads never wait.

extern "C" void* aligned_alloc(unsigned long, unsigned long) noexcept;
extern "C" void* calloc(unsigned long, unsigned long) noexcept;
extern "C" void free(void*) noexcept;

constexpr long LAST = sizeof(PHASES) / sizeof(*PHASES) - 1;
static __thread V* spare;  // unused slots, each holding the address of the next

// The tables of plan.py; all null if the kernel has no exchange.
struct Plan {
  const int *sources, *starts, *neighbours, *readers;
};

struct Sweep {
  void** pointers;
  const T* c;
  long cells;
  Plan plan;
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
    // The last block overlaps the one before it, so that every block is full.
    const long first = block * LANES < cells - LANES ? block * LANES : cells - LANES;
    const int* sources = LAST ? plan.sources + block * FACES * LANES : nullptr;
    PHASES[phase](pointers, c, blocks, sources, own.slots, cells, first);
    own.phases++;
  }

  void release(Block& block) {
    *(V**)block.slots = spare;
    spare = block.slots;
    block.slots = nullptr;
  }

  // Slots that have a reader outside the range stay to the end, since the halo may need them.
  void run(long begin, long end, long count) {
    for (long block = begin; block < end; block++) {
      advance(block, LAST);
      if (!LAST) release(blocks[block]);
      else for (long i = plan.starts[block]; i < plan.starts[block + 1]; i++) {
        const long other = plan.neighbours[i];
        if (++blocks[other].readers == plan.readers[other]) release(blocks[other]);
      }
    }
    for (long block = 0; block < count; block++)
      if (blocks[block].slots) release(blocks[block]);
  }
};

extern "C" long lanes() { return LANES; }

extern "C" void run(void** pointers, const T* c, const Plan* plan, long cells, long threads) {
  const long count = (cells + LANES - 1) / LANES;
  const long parts = threads < count / 64 + 1 ? threads : count / 64 + 1;
#pragma omp parallel for num_threads(threads) if (parts > 1)
  for (long part = 0; part < parts; part++) {
    Sweep sweep{pointers, c, cells, *plan, (Block*)calloc(count, sizeof(Block))};
    sweep.run(count * part / parts, count * (part + 1) / parts, count);
    free(sweep.blocks);
  }
}
