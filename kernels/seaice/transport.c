/* Runge-Kutta stages of the upwind form in forms/seaice/transport.py, and the limiter.
 *
 * A tracer is (rows + 2, MODES, PITCH), with a neighbour around it. The tables cover POINTS places in a
 * cell: Q Gauss points inside, then N on each of its left, right, lower and upper sides.
 */
#define Q (N * N)
#define POINTS (Q + 4 * N)
#define FLUXES (2 * Q + 4 * N)
#define CONSTANTS (9 + MODES * MODES) /* shape, 1/area, two weights for the mean, inverse mass */

/* Weighted fluxes of the velocity, inside and outwards. Stores the greatest outflow per area. */
void set_fluxes(long rows, long columns, const double *constants, const double *velocity,
                double *fluxes, double *greatest) {
  long lines = (DEGREE * rows + 1) * DEGREE * PITCH;
  EACH(row, rows) EACH(batch, BATCHES) {
    const unaligned *cell = cell_constants(constants, row * BATCHES + batch, CONSTANTS);
    unaligned *flux = (unaligned *)fluxes + (row * BATCHES + batch) * FLUXES;
    lanes nodes[2][DEGREE + 1][DEGREE + 1], outflow = all(0);
    UNROLLED(c, 2) gather_nodes(velocity + c * lines + row * DEGREE * DEGREE * PITCH, PITCH,
                                batch * LANES, nodes[c]);
    UNROLLED(q, POINTS) {
      lanes value[2] = {ZERO, ZERO}, across[2];
      UNROLLED(c, 2) UNROLLED(j, DEGREE + 1) UNROLLED(i, DEGREE + 1)
        ADD(value[c], NODAL[q][j * (DEGREE + 1) + i], nodes[c][j][i]);
      contravariant(cell, PLACES[q][0], PLACES[q][1], value[0], value[1], &across[0], &across[1]);
      if (q < Q) {
        flux[2 * q] = WEIGHTS[q] * across[0], flux[2 * q + 1] = WEIGHTS[q] * across[1];
      } else {
        int side = (q - Q) / N;
        flux[Q + q] = (side % 2 ? 1 : -1) * WEIGHTS[q] * across[side / 2];
        outflow += most(flux[Q + q], all(0));
      }
    }
    for (int l = 0; l < LANES && batch * LANES + l < columns; l++)
      if (!(outflow[l] * cell[6][l] <= *greatest)) *greatest = outflow[l] * cell[6][l];
  }
}

INLINE lanes value_at(int q, const lanes modes[MODES]) {
  lanes value = ZERO;
  UNROLLED(m, MODES) ADD(value, BASIS[q][m], modes[m]);
  return value;
}

/* Clip the mean, then shrink the rest until the bounds hold at all points (Zhang and Shu 2010). */
INLINE void limit(const unaligned *cell, double lower, double upper, lanes modes[MODES]) {
  lanes offset = all(0);
  UNROLLED(m, MODES) if (!UNIFORM && (m == 1 || m == 2)) offset += cell[6 + m] * modes[m];
  lanes mean = least(most(modes[0] + offset, all(lower)), all(upper));
  lanes below = all(1e-300), above = all(1e-300);
  modes[0] = -offset;
  UNROLLED(q, POINTS) {
    lanes deviation = value_at(q, modes);
    below = most(below, -deviation), above = most(above, deviation);
  }
  lanes shrink = least(least(mean - lower, below) / below, least(upper - mean, above) / above);
  UNROLLED(m, MODES) modes[m] *= shrink;
  modes[0] += mean;
}

/* result = keep * start + (1 - keep) * (tracer + step * tendency), limited if a bound is finite. */
void stage(long rows, long columns, const double *constants, const double *fluxes, double step,
           double keep, double lower, double upper, const double *start, const double *tracer,
           double *result) {
  const long pitch = PITCH, neighbours[4] = {-1, 1, -MODES * pitch, MODES * pitch};
  EACH(row, rows) {
    EACH(batch, BATCHES) {
      const unaligned *cell = cell_constants(constants, row * BATCHES + batch, CONSTANTS);
      const unaligned *flux = (const unaligned *)fluxes + (row * BATCHES + batch) * FLUXES;
      long place = (row + 1) * MODES * pitch + 1 + batch * LANES;
      lanes own[MODES], gain[MODES], next[MODES];
      UNROLLED(m, MODES) own[m] = AT(tracer + place + m * pitch), gain[m] = ZERO;
      UNROLLED(q, Q) {
        lanes value = value_at(q, own), along = value * flux[2 * q], across = value * flux[2 * q + 1];
        UNROLLED(m, MODES) {
          ADD(gain[m], BY_XI[q][m], along);
          ADD(gain[m], BY_ETA[q][m], across);
        }
      }
      UNROLLED(side, 4) {
        lanes other[MODES];
        UNROLLED(m, MODES) other[m] = AT(tracer + place + neighbours[side] + m * pitch);
        UNROLLED(n, N) {
          int q = Q + side * N + n, facing = Q + (side ^ 1) * N + n;
          lanes out = flux[Q + q];
          out *= choose(out > 0, value_at(q, own), value_at(facing, other));
          UNROLLED(m, MODES) ADD(gain[m], -BASIS[q][m], out);
        }
      }
      UNROLLED(m, MODES) {
        lanes rate = ZERO;
        UNROLLED(n, MODES) if (!UNIFORM || m == n) rate += cell[9 + m * MODES + n] * gain[n];
        lanes first = AT(start + place + m * pitch);
        next[m] = first + (1 - keep) * (own[m] - first + step * rate);
      }
      if (lower > -INFINITY || upper < INFINITY) limit(cell, lower, upper, next);
      UNROLLED(m, MODES) AT(result + place + m * pitch) = next[m];
    }
    EACH(m, MODES) {
      double *line = result + ((row + 1) * MODES + m) * pitch;
      line[0] = PERIODIC ? line[columns] : 0;
      line[columns + 1] = PERIODIC ? line[1] : 0;
      for (long padding = columns + 2; padding < pitch; padding++) line[padding] = 0;
    }
  }
}
