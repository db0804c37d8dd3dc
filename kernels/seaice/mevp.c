/* The mEVP subcycle of forms/seaice/momentum.py: stress and velocity in one sweep up the rows.
 *
 * The stress is held by its values at the N x N Gauss points. Its space lacks MISSING of the modes
 * that these could hold, so a projection only takes those out, with no mass matrix to invert.
 * The generated part gives the tables, and the laws as inline functions.
 */
#define N (DEGREE + 1)
#define Q (N * N)
/* Of a cell: its shape, 1/area at the points, and the inverse Gram matrix. On a SCALED map, the terms
 * of `_scale_terms` follow. */
#define SCALE_TERMS (6 + Q + MISSING * MISSING)
#define CONSTANTS (SCALE_TERMS + SCALED * 4 * Q)
/* FIXED at each node: mass, drag, momentum (2), ocean (2), 1/area, and perhaps the Coriolis parameter.
 * The last ADDED are the parameters of a user's term. */
#define LINES (DEGREE * rows + 1) * DEGREE * PITCH

struct problem {
  double *velocity, *stress, *strength, *fixed, *forces, *seams;
  const double *constants;
  const struct {
    double step, beta, relaxation;
  } *numbers;
};

INLINE void project(const unaligned *cell, lanes values[Q]) {
  lanes moments[MISSING], amounts[MISSING];
  UNROLLED(m, MISSING) {
    moments[m] = ZERO;
    UNROLLED(q, Q) ADD(moments[m], WEIGHTS[q] * ABSENT[q][m], values[q]);
  }
  UNROLLED(m, MISSING) {
    amounts[m] = ZERO;
    UNROLLED(n, MISSING) amounts[m] += cell[6 + Q + m * MISSING + n] * moments[n];
    if (UNIFORM) amounts[m] *= cell[6];
  }
  UNROLLED(q, Q) UNROLLED(m, MISSING)
    ADD(values[q], -ABSENT[q][m], UNIFORM ? amounts[m] : amounts[m] * cell[6 + q]);
}

INLINE void differentiate(lanes nodes[N][N], lanes by_xi[Q], lanes by_eta[Q]) {
  UNROLLED(a, N) {
    lanes value[N], slope[N];
    UNROLLED(j, N) {
      value[j] = slope[j] = ZERO;
      UNROLLED(i, N) {
        ADD(value[j], VALUE[a][i], nodes[j][i]);
        ADD(slope[j], SLOPE[a][i], nodes[j][i]);
      }
    }
    UNROLLED(b, N) {
      lanes along = ZERO, across = ZERO;
      UNROLLED(j, N) {
        ADD(along, VALUE[b][j], slope[j]);
        ADD(across, SLOPE[b][j], value[j]);
      }
      by_xi[b * N + a] = along, by_eta[b * N + a] = across;
    }
  }
}

INLINE void interpolate(lanes nodes[N][N], lanes values[Q]) {
  UNROLLED(a, N) {
    lanes value[N];
    UNROLLED(j, N) {
      value[j] = ZERO;
      UNROLLED(i, N) ADD(value[j], VALUE[a][i], nodes[j][i]);
    }
    UNROLLED(b, N) {
      values[b * N + a] = ZERO;
      UNROLLED(j, N) ADD(values[b * N + a], VALUE[b][j], value[j]);
    }
  }
}

/* The transpose of `differentiate`, with the weights and a minus sign. On a SCALED map it has a
 * `source` too, and the test functions are times the `scales`. */
INLINE void integrate(lanes by_xi[Q], lanes by_eta[Q], lanes source[Q], const unaligned *scales,
                      double *forces, long pitch) {
  UNROLLED(j, N) {
    lanes slope[N], value[N];
    UNROLLED(a, N) {
      slope[a] = value[a] = ZERO;
      UNROLLED(b, N) {
        ADD(slope[a], -WEIGHTS[b * N + a] * VALUE[b][j], by_xi[b * N + a]);
        ADD(value[a], -WEIGHTS[b * N + a] * SLOPE[b][j], by_eta[b * N + a]);
        if (SCALED) ADD(value[a], WEIGHTS[b * N + a] * VALUE[b][j], source[b * N + a]);
      }
    }
    UNROLLED(i, N) {
      lanes sum = ZERO;
      UNROLLED(a, N) {
        ADD(sum, SLOPE[a][i], slope[a]);
        ADD(sum, VALUE[a][i], value[a]);
      }
      AT(forces + (j * N + i) * pitch) = SCALED ? sum * scales[j * N + i] : sum;
    }
  }
}

/* Relax the stress in one row of cells, and leave their forces on their nodes in `forces`. */
static void stress_row(const struct problem *p, long rows, long columns, long row) {
  const long pitch = PITCH;
  const lanes relaxation = all(p->numbers->relaxation);
  for (long batch = 0; batch < BATCHES; batch++) {
    long index = row * BATCHES + batch, column = batch * LANES;
    const unaligned *cell = cell_constants(p->constants, index, CONSTANTS);
    double *restrict stress =
        p->stress + (row * BLOCKS + column / BLOCK) * 3 * Q * BLOCK + column % BLOCK;
    const unaligned *strength = (const unaligned *)p->strength + index * Q;
    lanes nodes[N][N], by_xi[2][Q], by_eta[2][Q], tensor[3][Q], values[2][Q];
    const unaligned *shares = cell + SCALE_TERMS, *slopes = shares + Q, *scales = shares + 3 * Q;
    UNROLLED(c, 2) {
      gather_nodes(p->velocity + c * LINES + row * DEGREE * DEGREE * pitch, pitch, column, nodes);
      if (SCALED) {
        UNROLLED(q, Q) nodes[q / N][q % N] *= scales[q];
        interpolate(nodes, values[c]);
      }
      differentiate(nodes, by_xi[c], by_eta[c]);
    }
    UNROLLED(q, Q) {
      lanes x_xi = cell[0], y_eta = cell[3], inverse = cell[6 + (UNIFORM ? 0 : q)];
      lanes ux, uy, vx, vy, spreading = ZERO;
      if (SCALED) {
        spreading = inverse * (slopes[q] * values[0][q] + slopes[Q + q] * values[1][q]);
        inverse *= shares[q];
      }
      if (UNIFORM) {
        lanes by_x = y_eta * inverse, by_y = x_xi * inverse;
        ux = by_x * by_xi[0][q], uy = by_y * by_eta[0][q];
        vx = by_x * by_xi[1][q], vy = by_y * by_eta[1][q];
      } else {
        double xi = GAUSS[q % N] - 0.5, eta = GAUSS[q / N] - 0.5;
        lanes y_xi = (cell[1] + cell[5] * eta) * inverse, x_eta = (cell[2] + cell[4] * xi) * inverse;
        x_xi = (x_xi + cell[4] * eta) * inverse, y_eta = (y_eta + cell[5] * xi) * inverse;
        ux = y_eta * by_xi[0][q] - y_xi * by_eta[0][q], uy = x_xi * by_eta[0][q] - x_eta * by_xi[0][q];
        vx = y_eta * by_xi[1][q] - y_xi * by_eta[1][q], vy = x_xi * by_eta[1][q] - x_eta * by_xi[1][q];
      }
      if (SCALED) ux -= spreading, vy -= spreading;
      tensor[0][q] = ux, tensor[1][q] = 0.5 * (uy + vx), tensor[2][q] = vy;
    }
    if (!UNIFORM || MISSING > 1) UNROLLED(c, 3) project(cell, tensor[c]);
    UNROLLED(q, Q) {
      lanes in[4] = {tensor[0][q], tensor[1][q], tensor[2][q], strength[q]}, out[3];
      stress_law(in, out);
      UNROLLED(c, 3) tensor[c][q] = out[c];
    }
    UNROLLED(c, 3) {
      project(cell, tensor[c]);
      UNROLLED(q, Q) {
        lanes old = AT(stress + (c * Q + q) * BLOCK);
        AT(stress + (c * Q + q) * BLOCK) = tensor[c][q] = old + relaxation * (tensor[c][q] - old);
      }
    }
    if (SCALED) UNROLLED(q, Q) {
      UNROLLED(c, 2) values[c][q] = (tensor[0][q] + tensor[2][q]) * slopes[c * Q + q];
      UNROLLED(c, 3) tensor[c][q] *= shares[q];
    }
    UNROLLED(c, 2) {
      UNROLLED(q, Q) contravariant(cell, GAUSS[q % N], GAUSS[q / N], tensor[c][q], tensor[c + 1][q],
                                   &by_xi[c][q], &by_eta[c][q]);
      integrate(by_xi[c], by_eta[c], values[c], scales, p->forces + c * Q * pitch + LANES + column, pitch);
    }
  }
  EACH(line, 2 * N) {
    double *last = p->forces + (line * N + DEGREE) * pitch + LANES;
    last[-1] = PERIODIC ? last[columns - 1] : 0;
  }
}

/* What the cells of the last `stress_row` exert on their row j of nodes. */
INLINE lanes row_force(const struct problem *p, long pitch, int c, int j, int line, long column) {
  const double *cells = p->forces + (c * N + j) * N * pitch + LANES + column;
  return line ? AT(cells + line * pitch) : AT(cells) + AT(cells + DEGREE * pitch - 1);
}

static void keep_forces(const struct problem *p, long columns, int j, double *seam) {
  EACH(c, 2) UNROLLED(line, DEGREE) for (long column = 0; column < columns; column += LANES)
    AT(seam + (c * DEGREE + line) * PITCH + column) = row_force(p, PITCH, c, j, line, column);
}

/* The force is that of the last row of cells if `j` >= 0, and of each seam that is given. */
INLINE void velocity_row(const struct problem *p, long rows, long columns, long node_row, int j,
                         const double *first, const double *second) {
  const long pitch = PITCH;
  const lanes step = all(p->numbers->step), beta = all(p->numbers->beta);
  double *u = p->velocity + node_row * DEGREE * pitch, *v = u + LINES;
  UNROLLED(line, DEGREE) for (long column = 0; column < columns; column += LANES) {
    const unaligned *fixed = (const unaligned *)p->fixed +
                             ((node_row * DEGREE + line) * BATCHES + column / LANES) * FIXED;
    lanes force[2], out[2];
    UNROLLED(c, 2) {
      long place = (c * DEGREE + line) * pitch + column;
      force[c] = j >= 0 ? row_force(p, pitch, c, j, line, column) : AT(second + place);
      if (first) force[c] += AT(first + place);
    }
    long place = line * pitch + column;
    lanes in[13 + ADDED] = {AT(u + place), AT(v + place), force[0] * fixed[6], force[1] * fixed[6],
                            fixed[0], fixed[1], fixed[2], fixed[3], fixed[4], fixed[5], step, beta,
                            fixed[FIXED - ADDED - 1]};
    UNROLLED(n, ADDED) in[13 + n] = fixed[FIXED - ADDED + n];
    velocity_law(in, out);
    if (HAS_TERM) UNROLLED(c, 2) out[c] = choose(fixed[6] > 0, out[c], all(0));
    AT(u + place) = out[0], AT(v + place) = out[1];
  }
  if (PERIODIC) u[columns] = u[0], v[columns] = v[0];
}

/* `seams` holds rows of forces: this strip's on its lowest and highest nodes, those of the strips below
 * and above on the same nodes, and then a pair like the first for each later subcycle of a sweep. */
#define SEAM_SIZE (2 * DEGREE * PITCH)
#define SEAM(n) (p->seams + (n) * SEAM_SIZE)
#define INNER_SEAM(subcycle, side) SEAM(2 * (subcycle) + 2 * ((subcycle) > 0) + (side))

/* One row's subcycle. `above` has the forces of the row before, and gets this one's. The first row of a
 * range leaves its lowest nodes alone, and keeps its forces on them in `below`. */
static void advance_row(const struct problem *p, long rows, long columns, long row, double *below,
                        double *above) {
  stress_row(p, rows, columns, row);
  if (below) keep_forces(p, columns, 0, below);
  else velocity_row(p, rows, columns, row * DEGREE, 0, above, 0);
  if (DEGREE == 2) velocity_row(p, rows, columns, row * DEGREE + 1, 1, 0, 0);
  keep_forces(p, columns, DEGREE, above);
}

/* `depth` subcycles follow each other one row apart, so that a row is fetched from memory once for all.
 * Subcycle s leaves out the s rows at each end, which wait for the neighbours' forces. */
void sweep(const struct problem *p, long rows, long columns, long depth) {
  EACH(front, rows) EACH(s, depth) {
    long row = front - s;
    if (row >= s)
      advance_row(p, rows, columns, row, row == s ? INNER_SEAM(s, 0) : 0, INNER_SEAM(s, 1));
  }
}

/* The rows that subcycle s > 0 left out, once the seams of the one before are closed. */
void sweep_ends(const struct problem *p, long rows, long columns, long s) {
  EACH(row, s) advance_row(p, rows, columns, row, row ? 0 : SEAM(0), SEAM(1));
  velocity_row(p, rows, columns, s * DEGREE, -1, SEAM(1), INNER_SEAM(s, 0));
  memcpy(SEAM(1), INNER_SEAM(s, 1), SEAM_SIZE * sizeof(double));
  EACH(row, s) advance_row(p, rows, columns, rows - s + row, 0, SEAM(1));
}

void close_seams(const struct problem *p, long rows, long columns) {
  velocity_row(p, rows, columns, 0, -1, SEAM(2), SEAM(0));
  velocity_row(p, rows, columns, rows * DEGREE, -1, SEAM(1), SEAM(3));
}

/* The strength at the Gauss points, from thickness and concentration laid out as transport.c has them. */
void set_strength(const struct problem *p, long rows, long columns, const double *thickness,
                  const double *concentration) {
  EACH(row, rows) EACH(batch, BATCHES) UNROLLED(q, Q) {
    lanes in[2] = {ZERO, ZERO}, out[1];
    UNROLLED(m, MODES) {
      long place = ((row + 1) * MODES + m) * PITCH + 1 + batch * LANES;
      ADD(in[0], TRACER[q][m], AT(thickness + place));
      ADD(in[1], TRACER[q][m], AT(concentration + place));
    }
    strength_law(in, out);
    AT(p->strength + ((row * BATCHES + batch) * Q + q) * LANES) = out[0];
  }
}

/* `given` holds nodal thickness, concentration, wind (2), ocean (2), 1/area, which is 0 at a node
 * that is held still, perhaps the Coriolis parameter, and the ADDED. */
void set_fixed(const struct problem *p, long rows, long columns, const double *given) {
  EACH(line, (DEGREE * rows + 1) * DEGREE) EACH(batch, BATCHES) {
    long place = line * PITCH + batch * LANES;
    lanes at[FIXED], out[4], u = AT(p->velocity + place), v = AT(p->velocity + LINES + place);
    UNROLLED(n, FIXED) at[n] = AT(given + n * LINES + place);
    lanes in[7] = {at[0], at[1], u, v, at[2], at[3], all(p->numbers->step)};
    fixed_law(in, out);
    unaligned *fixed = (unaligned *)p->fixed + (line * BATCHES + batch) * FIXED;
    UNROLLED(n, FIXED) fixed[n] = choose(at[6] > 0, n < 4 ? out[n % 4] : at[n], all(n == 0));
  }
}
