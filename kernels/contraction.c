/* Integrate pointwise factors against tensor-product bases, one direction at a time.
 *
 * The generated part that precedes this file defines the sizes, the tables and `pointwise`.
 * R stands for the test (row) space and C for the trial (column) space. Each has NODES
 * horizontal functions, HEIGHTS vertical ones and WIDTH components, and enters through SLOTS
 * derivatives (the value counts as one). The rule has QH x QV points.
 */

static inline void gather_cells(long count, const int32_t *cells, long first, int32_t *batch) {
  EACH(l, LANES) batch[l] = cells[first + l < count ? first + l : first];
}

#if SAMPLE

void assemble(long count, const int32_t *cells, const void *const *inputs, double *values) {
  prepare(inputs[0]);
  for (long first = 0; first < count; first += LANES) {
    int32_t batch[LANES];
    static lanes factors[SAMPLE][QH * QV];
    gather_cells(count, cells, first, batch);
    pointwise(batch, inputs, factors);
    for (int l = 0; l < LANES && first + l < count; l++) EACH(q, QH * QV) EACH(a, SAMPLE)
      values[((first + l) * QH * QV + q) * SAMPLE + a] = factors[a][q][l];
  }
}

#elif RANK == 0

void assemble(long count, const int32_t *cells, const void *const *inputs, double *sum) {
  prepare(inputs[0]);
  for (long first = 0; first < count; first += LANES) {
    int32_t batch[LANES];
    lanes factors[1][QH * QV], total = all(0);
    gather_cells(count, cells, first, batch);
    pointwise(batch, inputs, factors);
    EACH(q, QH * QV) total += factors[0][q];
    for (int l = 0; l < LANES && first + l < count; l++) *sum += total[l];
  }
}

#elif RANK == 1

void assemble(long count, const int32_t *cells, const void *const *inputs, const int32_t *dofmap,
              double *vector) {
  static lanes factors[R_WIDTH * R_SLOTS][QH * QV];
  prepare(inputs[0]);
  for (long first = 0; first < count; first += LANES) {
    int32_t batch[LANES];
    lanes element[R_NODES][R_HEIGHTS][R_WIDTH];
    gather_cells(count, cells, first, batch);
    pointwise(batch, inputs, factors);
    EACH(a, R_WIDTH) EACH(k, R_HEIGHTS) {
      lanes sums[R_NODES] = {0};
      EACH(s, R_SLOTS) EACH(h, QH) {
        lanes line = all(0);
        UNROLLED(v, QV) line += R_VERTICAL[s][v][k] * factors[a * R_SLOTS + s][h * QV + v];
        UNROLLED(i, R_NODES) sums[i] += R_HORIZONTAL[s][h][i] * line;
      }
      EACH(i, R_NODES) element[i][k][a] = sums[i];
    }
    for (int l = 0; l < LANES && first + l < count; l++) {
      const int32_t *dofs = dofmap + (long)batch[l] * R_NODES * R_HEIGHTS;
      EACH(i, R_NODES) EACH(k, R_HEIGHTS) EACH(a, R_WIDTH)
        vector[(long)dofs[i * R_HEIGHTS + k] * R_WIDTH + a] += element[i][k][a][l];
    }
  }
}

#else

#define ROWS (R_HEIGHTS * R_WIDTH)
#define COLUMNS (C_HEIGHTS * C_WIDTH)

static lanes factors[R_WIDTH * C_WIDTH * R_SLOTS * C_SLOTS][QH * QV];
static lanes element[R_NODES * C_NODES][COLUMNS * ROWS];

/* The entries that join component a at height k to component b at height m. */
static inline void contract(int a, int b, int k, int m) {
  const lanes(*terms)[QH * QV] = factors + (a * C_WIDTH + b) * R_SLOTS * C_SLOTS;
  lanes partial[R_SLOTS][QH][C_NODES];
  EACH(s, R_SLOTS) {
    double weights[C_SLOTS][QV];
    UNROLLED(t, C_SLOTS) UNROLLED(v, QV) weights[t][v] = R_VERTICAL[s][v][k] * C_VERTICAL[t][v][m];
    EACH(h, QH) {
      lanes sums[C_NODES] = {0};
      UNROLLED(t, C_SLOTS) {
        lanes line = all(0);
        UNROLLED(v, QV) line += weights[t][v] * terms[s * C_SLOTS + t][h * QV + v];
        UNROLLED(j, C_NODES) sums[j] += C_HORIZONTAL[t][h][j] * line;
      }
      UNROLLED(j, C_NODES) partial[s][h][j] = sums[j];
    }
  }
  EACH(i, R_NODES) {
    lanes sums[C_NODES] = {0};
    EACH(s, R_SLOTS) UNROLLED(h, QH) UNROLLED(j, C_NODES)
      sums[j] += R_HORIZONTAL[s][h][i] * partial[s][h][j];
    UNROLLED(j, C_NODES)
      element[i * C_NODES + j][(m * C_WIDTH + b) * ROWS + k * R_WIDTH + a] = sums[j];
  }
}

/* `links` holds, for each footprint cell and pair of its nodes, the pair's place in `blocks`,
 * or -1 where another rank owns the row. */
void assemble(long count, const int32_t *cells, const void *const *inputs, long layers,
              const int32_t *links, double *blocks) {
  prepare(inputs[0]);
  for (long first = 0; first < count; first += LANES) {
    int32_t batch[LANES];
    gather_cells(count, cells, first, batch);
    pointwise(batch, inputs, factors);
    EACH(a, R_WIDTH) EACH(b, C_WIDTH) if (COUPLED[a][b])
      EACH(k, R_HEIGHTS) EACH(m, C_HEIGHTS) contract(a, b, k, m);
    long column[LANES], layer[LANES];
    EACH(l, LANES) column[l] = batch[l] / (int)layers, layer[l] = batch[l] % (int)layers;
    EACH(pair, R_NODES * C_NODES) for (int l = 0; l < LANES && first + l < count; l++) {
      long link = links[column[l] * R_NODES * C_NODES + pair];
      if (link < 0) continue;
      if (R_HEIGHTS > 1 || C_HEIGHTS > 1) link = link * layers + layer[l];
      double *restrict block = blocks + link * ROWS * COLUMNS;
      const double *restrict entries = (const double *)element[pair] + l;
      EACH(e, ROWS * COLUMNS) block[e] += entries[e * LANES];
    }
  }
}

#endif
