// Takes blocks of cells through PHASES, which come before this file.
//
// A phase of a block runs on demand, once its neighbours have had the phase before. So a wave moves
// through the mesh, and slots are used again while they are still in the cache. Each thread has a
// range of blocks and repeats the early phases of those around it, so threads never wait.
// Where the caller needs no result, a block has only the phases that others need of it.

extern "C" void* aligned_alloc(unsigned long, unsigned long) noexcept;
extern "C" void* calloc(unsigned long, unsigned long) noexcept;
extern "C" void free(void*) noexcept;

static __thread V* spare;  // unused slots, each holding the address of the next

// The tables of plan.py.
struct Plan {
  const int *sources, *starts, *neighbours, *order;  // all null if the kernel has no exchange
  const int* twins[TENSORS];                         // null for a tensor that does not recur
};

// What the threads agree on about a block.
struct Task {
  int phases;   // how many it must have
  int readers;  // how many of the blocks around it have any
  int later;    // a block a little further on in memory that has any
};

// The last block overlaps the one before it, so that every block is full.
INLINE long first_cell(long block, long cells) {
  return block * LANES < cells - LANES ? block * LANES : cells - LANES;
}

// Fill in the tasks, and list in `turns` the blocks that have one. Returns their number.
static long assign(Task* tasks, int* turns, const T* needed, const Plan& plan, long cells) {
  const long count = (cells + LANES - 1) / LANES;
  long busy = 0, begin = 0;
  for (long block = 0; block < count; block++)
    if (!needed || any(load(needed + first_cell(block, cells)) != 0))
      tasks[turns[busy++] = block].phases = LAST + 1;
  for (; LAST && begin < busy; begin++) {  // breadth first, so the most phases are asked for first
    const long block = turns[begin], phases = tasks[block].phases - 1;
    for (long i = plan.starts[block]; i < plan.starts[block + 1]; i++) {
      Task& other = tasks[plan.neighbours[i]];
      other.readers++;
      if (other.phases < phases) other.phases = phases, turns[busy++] = plan.neighbours[i];
    }
  }
  for (long turn = 0, found = 0; LAST && turn < count; turn++)
    if (tasks[plan.order[turn]].phases) turns[found++] = plan.order[turn];
  for (long block = count, later = count - 1; block--;)
    if (tasks[block].phases) tasks[block].later = later, later = block;
  // In unbroken rows it pays to look further ahead.
  for (long block = 0; !needed && block + 2 < count; block++) tasks[block].later = block + 2;
  return busy;
}

struct Sweep {
  T** tensors;
  const T *c, *needed;
  long cells;
  const Plan& plan;
  const Task* tasks;
  Block* blocks;
  Pack pack;
  long waiting[LANES], waiting_count;  // blocks whose turn is over once the pack has run

  // Do all that comes before a phase of a block.
  void prepare(long block, long phase) {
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
  }

  void locate(Place* places, long block) {
    const long later = tasks[block].later;
    const long first = first_cell(block, cells), ahead = first_cell(later, cells) - first;
    _Pragma("GCC unroll 64") for (long i = 0; i < TENSORS; i++) {
      const int* twin = plan.twins[i];
      if (!HAS_CELLS[i]) places[i] = {tensors[i], 0};
      else if (!twin) places[i] = {tensors[i] + first, ahead};
      else places[i] = {tensors[i] + twin[block], twin[later] - twin[block]};
    }
  }

  const int* sources(long block) { return LAST ? plan.sources + block * FACES * LANES : nullptr; }

  void advance(long block, long phase) {
    Place places[TENSORS];
    prepare(block, phase);
    locate(places, block);
    PHASES[phase](places, c, blocks, sources(block), blocks[block].slots, cells);
    blocks[block].phases++;
  }

  void take_turn(long block) {
    const long first = first_cell(block, cells);
    if (PACKS && needed && tasks[block].phases > LAST && any(load(needed + first) == 0)) {
      Place places[TENSORS];
      prepare(block, LAST);
      locate(places, block);
      for (long lane = 0; lane < LANES; lane++) {
        if (needed[first + lane] == 0) continue;
        if (pack.count == LANES) run_pack();
        pack.add(first + lane, lane, places, cells, blocks[block].slots, sources(block));
      }
      waiting[waiting_count++] = block;
      return;
    }
    if (blocks[block].phases < tasks[block].phases) advance(block, tasks[block].phases - 1);
    end_turn(block);
  }

  void run_pack() {
    if (pack.count) pack.run(tensors, c, blocks, cells);
    while (waiting_count) end_turn(waiting[--waiting_count]);
  }

  void end_turn(long block) {
    if (!LAST) release(blocks[block]);
    else for (long i = plan.starts[block]; i < plan.starts[block + 1]; i++) {
      const long other = plan.neighbours[i];
      if (++blocks[other].readers == tasks[other].readers) release(blocks[other]);
    }
  }

  void release(Block& block) {
    if (!block.slots) return;
    *(V**)block.slots = spare;
    spare = block.slots;
    block.slots = nullptr;
  }
};

extern "C" long lanes() { return LANES; }

extern "C" void run(T** tensors, const T* c, const Plan* plan, const T* needed, long cells,
                    long threads) {
  const long count = (cells + LANES - 1) / LANES;
  Task* tasks = (Task*)calloc(count, sizeof(Task) + sizeof(int));
  int* turns = (int*)(tasks + count);
  const long busy = assign(tasks, turns, needed, *plan, cells);
  const long most = busy / 64 + 1, parts = threads < most ? threads : most;
  const auto take = [&](long part) {
    Sweep sweep{tensors, c, needed, cells, *plan, tasks, (Block*)calloc(count, sizeof(Block))};
    if (PACKS) {
      sweep.pack.slots = (V*)aligned_alloc(BYTES, (SLOTS + FIRST_ROW[TENSORS]) * BYTES);
      sweep.pack.rows = sweep.pack.slots + SLOTS;
    }
    for (long turn = busy * part / parts; turn < busy * (part + 1) / parts; turn++)
      sweep.take_turn(turns[turn]);
    if (PACKS) sweep.run_pack(), free(sweep.pack.slots);
    // Slots that have a reader outside the range stay to the end, since the halo may need them.
    for (long turn = 0; turn < busy; turn++) sweep.release(sweep.blocks[turns[turn]]);
    free(sweep.blocks);
  };
  if (parts == 1) take(0);  // even a team of one takes a microsecond to call
  else
#pragma omp parallel for num_threads(threads)
    for (long part = 0; part < parts; part++) take(part);
  free(tasks);
}
