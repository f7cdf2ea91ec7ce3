// Takes all blocks of cells through a kernel's phases. Before this file comes tasks.hpp.
//
// A block runs until it gathers, and then first takes its neighbours as far as it needs them. So a
// wave moves through the mesh, and the rows of KEPT are used again while they are still in the
// cache. Each thread takes a range of blocks and repeats the early phases of those around it, so
// none waits.

extern "C" void* aligned_alloc(unsigned long, unsigned long) noexcept;
extern "C" void free(void*) noexcept;

struct TensorShape {
  long rows;         // 0 if it has no axes or is not used
  long step;         // from block to block, if it is kept as in blocks.py
  const int* twins;  // see plan.py; null for a tensor that does not recur
  T* distinct;
};

struct Kernel {
  const Task* tasks;
  const long *phases, *uniforms;  // where each phase's tasks begin
  const T* numbers;
  const TensorShape* shapes;
  const int *sources, *starts, *neighbours, *readers;  // of plan.py; null if there is no exchange
  long bits, entries;
  long last_phase, number_count, uniform_count, inputs, tensors, work_rows, kept_rows, widest;
};

// Memory that lasts as long as this does. A small mesh needs few allocations, which tells.
class Scratch {
  static constexpr long LEAST = 1 << 18;  // bytes at a time
  void* last = nullptr;                   // each piece begins with the address of the one before
  char *next = nullptr, *end = nullptr;

 public:
  T* vectors(long count) {
    if (const long size = ++count * BYTES; size > end - next) {
      const long whole = size + LEAST;
      void** piece = (void**)aligned_alloc(BYTES, whole);
      *piece = last, last = piece, next = (char*)piece + BYTES, end = (char*)piece + whole;
    }
    return (T*)((next += count * BYTES) - count * BYTES);
  }
  ~Scratch() {
    for (void* before; last; last = before) before = *(void**)last, free(last);
  }
};

struct Sweep {
  const Kernel& kernel;
  T* const* tensors;
  long cells;
  T*** areas_of;  // by block
  int* phases;    // by block: how many it has had
  int* readers;   // by block: how many of those around it are done
  Scratch& scratch;
  T** spare;      // the areas and KEPT of blocks that are done, each holding the address of the next

  void begin(long block, T* fixed) {
    const long head = (TENSORS + kernel.tensors) * sizeof(T*) / BYTES + 1;
    T** areas = areas_of[block] = spare ? spare : (T**)scratch.vectors(head + kernel.kept_rows);
    if (spare) spare = (T**)*spare;
    areas[FIXED] = fixed, areas[KEPT] = (T*)areas + head * LANES;
    // The last block overlaps the one before it, so that every block is full.
    const long first = block * LANES < cells - LANES ? block * LANES : cells - LANES;
    for (long i = 0; i < kernel.tensors; i++) {
      const TensorShape& shape = kernel.shapes[i];
      const long own = shape.step ? block * shape.step : first;
      areas[TENSORS + i] = shape.twins ? shape.distinct + shape.twins[block] : tensors[i] + own;
    }
  }

  // Take a block to the end of a phase. Those that it waits for work in the rows after its own.
  void advance(long block, long phase, T* fixed, T* work) {
    if (!phases[block]) begin(block, fixed);
    T **const areas = areas_of[block], *const rest = work + kernel.work_rows * LANES;
    const int* sources = kernel.sources + block * kernel.entries * LANES;
    areas[WORK] = work;
    for (int& done = phases[block]; done <= phase; done++)
      for (long turn = kernel.phases[done]; turn < kernel.phases[done + 1]; turn++) {
        const Task& task = kernel.tasks[turn];
        if (const long count = unwanted(task, areas)) turn += count - 1;
        else if (task.mask) masked(task, areas, rest);
        else if (task.body) plain(task, areas);
        else {
          for (long i = kernel.starts[block]; i < kernel.starts[block + 1]; i++)
            if (phases[kernel.neighbours[i]] <= task.after)
              advance(kernel.neighbours[i], task.after, fixed, rest);
          gather(task, areas, areas_of, sources, kernel.bits);
        }
      }
  }

  void finish(long block, T* fixed, T* work) {
    advance(block, kernel.last_phase, fixed, work);
    if (!kernel.last_phase) return release(block);
    for (long i = kernel.starts[block]; i < kernel.starts[block + 1]; i++) {
      const long other = kernel.neighbours[i];
      if (++readers[other] == kernel.readers[other]) release(other);
    }
  }

  void release(long block) {
    *areas_of[block] = (T*)spare;
    spare = areas_of[block];
  }
};

static void take(const Kernel& kernel, T* const* tensors, T* fixed, long cells, long part,
                 long parts) {
  const long count = (cells + LANES - 1) / LANES;
  const long rows = (kernel.last_phase + 1) * kernel.work_rows + kernel.widest * (PACKED + 1);
  const long bytes = count * (sizeof(T*) + 2 * sizeof(int));
  Scratch scratch;
  T* work = scratch.vectors(rows);
  T*** areas_of = (T***)__builtin_memset(scratch.vectors(bytes / BYTES), 0, bytes);
  int* phases = (int*)(areas_of + count);
  Sweep sweep{kernel, tensors, cells, areas_of, phases, phases + count, scratch};
  for (long block = count * part / parts; block < count * (part + 1) / parts; block++)
    sweep.finish(block, fixed, work);
}

// Fewer cells than a block are copied into one, whose other lanes repeat the last of them.
static void take_few(const Kernel& kernel, T* const* tensors, T* fixed, long cells) {
  long rows = 0;
  for (long i = 0; i < kernel.tensors; i++) rows += kernel.shapes[i].rows;
  Scratch scratch;
  T *next = scratch.vectors(rows), *padded[kernel.tensors];
  for (long i = 0; i < kernel.tensors; next += kernel.shapes[i++].rows * LANES) {
    padded[i] = next;
    for (long row = 0; i < kernel.inputs && row < kernel.shapes[i].rows; row++)
      for (long lane = 0; lane < LANES; lane++)
        next[row * LANES + lane] = tensors[i][row * cells + (lane < cells ? lane : cells - 1)];
  }
  take(kernel, padded, fixed, LANES, 0, 1);
  for (long i = kernel.inputs; i < kernel.tensors; i++)
    for (long row = 0; row < kernel.shapes[i].rows; row++)
      for (long lane = 0; lane < cells; lane++)
        tensors[i][row * cells + lane] = padded[i][row * LANES + lane];
}

extern "C" long lanes() { return LANES; }

extern "C" void run(const Kernel* kernel, T* const* tensors, long cells, long threads) {
  Scratch scratch;
  T* fixed = scratch.vectors(kernel->number_count + kernel->uniform_count);
  V* next = (V*)fixed;
  for (long i = 0; i < kernel->number_count; i++) *next++ = splat(kernel->numbers[i]);
  for (long i = 0; i < kernel->uniform_count; i++) *next++ = splat(*tensors[kernel->uniforms[i]]);
  // More ranges than threads even out the troubled cells, but each repeats work at its ends.
  const long blocks = cells / LANES, ranges = blocks / (512 * threads);
  const long most = threads == 1 ? 1 : threads * (ranges < 1 ? 1 : ranges > 4 ? 4 : ranges);
  const long parts = most < blocks / 64 + 1 ? most : blocks / 64 + 1;
  if (cells < LANES) take_few(*kernel, tensors, fixed, cells);
  else if (parts == 1) take(*kernel, tensors, fixed, cells, 0, 1);  // even a team of one takes time
  else
#pragma omp parallel for num_threads(threads) schedule(dynamic)
    for (long part = 0; part < parts; part++) take(*kernel, tensors, fixed, cells, part, parts);
}
