// A block made up of the needed cells of other blocks, for a last phase that is dear.
//
// Before this file come the rows that the phase READS and WRITES, and FIRST_ROW, which says where
// each tensor begins in the pack's own rows.

struct Pack {
  V *slots, *rows;
  int sources[FACES * LANES];
  long cells[LANES], count;

  T* lanes_of(const TensorRow* row) { return (T*)(rows + FIRST_ROW[row->tensor] + row->row); }

  // Take in a cell, which is `lane` of the block that the other arguments belong to.
  void add(long cell, long lane, const Place* places, long stride, const V* kept,
           const int* theirs) {
    for (long slot = 0; slot < SLOTS; slot++)
      ((T*)(slots + slot))[count] = ((const T*)(kept + slot))[lane];
    for (const TensorRow* row = READS; row->tensor >= 0; row++) {
      const T* value = places[row->tensor].first + row->row * stride + lane;
      __builtin_prefetch(value + places[row->tensor].ahead, 0, 2);
      lanes_of(row)[count] = *value;
    }
    for (long face = 0; LAST && face < FACES; face++)
      for (long own = count; own < LANES; own++)  // lanes that stay empty need neighbours too
        sources[face * LANES + own] = theirs[face * LANES + lane];
    cells[count++] = cell;
  }

  void run(T** tensors, const T* c, const Block* blocks, long stride) {
    Place places[TENSORS];
    for (long i = 0; i < TENSORS; i++)
      places[i] = {HAS_CELLS[i] ? (T*)(rows + FIRST_ROW[i]) : tensors[i], 0};
    PHASES[LAST](places, c, blocks, sources, slots, LANES);
    for (const TensorRow* row = WRITES; row->tensor >= 0; row++)
      for (long lane = 0; lane < count; lane++)
        tensors[row->tensor][row->row * stride + cells[lane]] = lanes_of(row)[lane];
    count = 0;
  }
};
