// Takes blocks of cells through PHASES, which come before this file, as does PARTNER.
//
// A phase of a block runs on demand, once its neighbours have had the phase before. So a wave moves
// through the mesh, and slots are used again while they are still in the cache. Each thread has a
// range of blocks and repeats the early phases of those around it, so threads never wait.

extern "C" void* aligned_alloc(unsigned long, unsigned long) noexcept;
extern "C" void* calloc(unsigned long, unsigned long) noexcept;
extern "C" void free(void*) noexcept;

constexpr long LAST = sizeof(PHASES) / sizeof(*PHASES) - 1;
static __thread V* spare;  // unused slots, each holding the address of the next

struct Sweep {
  void** pointers;
  const T* c;
  long cells, begin, end;
  Block* blocks;

  // Call `visit` on the other blocks that this one reads; some may come more than once.
  template <class Visit>
  void each_neighbour(long block, Visit visit) const {
    const Index* partner = (const Index*)pointers[PARTNER] + first_cell(block, cells);
    for (long face = 0, last = block; LAST && face < FACES; face++)
      for (long lane = 0, unused; lane < LANES; lane++) {
        long other = (unsigned long)partner_cell(partner[face * cells + lane], cells, unused) / LANES;
        if (other != block && other != last) visit(last = other);
      }
  }

  void advance(long block, long phase) {
    Block& own = blocks[block];
    if (phase > own.phases) advance(block, phase - 1);
    if (phase) each_neighbour(block, [&](long other) {
      if (blocks[other].phases < phase) advance(other, phase - 1);
    });
    if (!phase) {
      own.slots = spare ? spare : (V*)aligned_alloc(BYTES, (SLOTS + 1) * BYTES);
      if (spare) spare = *(V**)spare;
    }
    PHASES[phase](pointers, c, blocks, own.slots, cells, first_cell(block, cells));
    own.phases++;
  }

  void release(Block& block) {
    *(V**)block.slots = spare;
    spare = block.slots;
    block.slots = nullptr;
  }

  void run(long count) {
    // All blocks count as readers, so slots that the early phases of the halo need are kept.
    for (long block = 0; block < count; block++) {
      blocks[block].readers++;
      each_neighbour(block, [&](long other) { blocks[other].readers++; });
    }
    auto read = [&](long other) {
      if (!--blocks[other].readers) release(blocks[other]);
    };
    for (long block = begin; block < end; block++) {
      advance(block, LAST);
      each_neighbour(block, read);
      read(block);
    }
    for (long block = 0; block < count; block++)
      if (blocks[block].slots) release(blocks[block]);
  }
};

extern "C" void run(void** pointers, const T* c, long cells, long threads) {
  const long count = (cells + LANES - 1) / LANES;
  const long parts = threads < count / 64 + 1 ? threads : count / 64 + 1;
#pragma omp parallel for num_threads(threads) if (parts > 1)
  for (long part = 0; part < parts; part++) {
    Block* blocks = (Block*)calloc(count, sizeof(Block));
    Sweep{pointers, c, cells, count * part / parts, count * (part + 1) / parts, blocks}.run(count);
    free(blocks);
  }
}
