/* The enthalpy balance of forms/enthalpy.py, solved one column at a time from upstream down.
 * Sizes: DEGREE of the vertical element, and POINTS of the Gauss rule in each layer. With DAMPED,
 * the heating falls with the enthalpy. After FRESH_SOLVES of a column, its switches add up.
 */
#include <math.h>
#include <stdint.h>
#include <string.h>

#define EACH(i, count) for (long i = 0; i < (count); i++)
#define UNROLLED(i, count) _Pragma("GCC unroll 16") for (int i = 0; i < (count); i++)
#define HEIGHTS (DEGREE + 1)
#define BAND (2 * DEGREE + 1)
#define AT(band, i, j) band[i][(j) - (i) + DEGREE]
#define JOINT_SWITCHES 3  /* of a node; then those of its column take turns, the lowest first */
#define MOST_SWITCHES 12
#define SLACK 1e-7        /* J/kg by which a node may overstep its state */
#define SIGNIFICANT 1e-4  /* J/kg of change that makes the columns downstream solve again */

/* SATURATED holds the most water allowed and drains the rest. MELTING is held at E_m. */
enum state { COLD, TEMPERATE, SATURATED, MELTING };

/* The order of the members is that of `ColumnHeat.solve`. */
struct problem {
  const double *interfaces, *sigma, *weights, (*basis)[POINTS][HEIGHTS];
  const int32_t *starts, *edges, *neighbours;
  const double *inward; /* for each link, what turns its edge's flux into inflow per area */
  const double *density, *rise, *heating;
  const double *thickness, *storage, *basal_heat, *surface, *previous, *damping;
  double *enthalpy, *conducted;
  int64_t *changed_at, *solved_at, *clock, *solves;
  int8_t *switches;
  const struct {
    double diffusivity, temperate_diffusivity, melting, melting_gradient, most_latent;
  } *ice;
};

static void assemble(const struct problem *p, long layers, long node, const double *melting,
                     double (*advection)[BAND], double (*diffusion)[BAND], double *load) {
  long levels = layers * DEGREE + 1, points = layers * POINTS;
  const double *previous = p->previous + node * levels, thickness = p->thickness[node];
  double gain[points], source[points];
  EACH(q, points) gain[q] = p->storage[node], source[q] = p->heating[node * points + q];
  if (DAMPED) EACH(q, points) gain[q] += p->damping[node * points + q];
  for (long link = p->starts[node]; link < p->starts[node + 1]; link++) {
    const double *upstream = p->enthalpy + p->neighbours[link] * levels;
    EACH(layer, layers) UNROLLED(g, POINTS) {
      double inflow = p->inward[link] * p->density[p->edges[link] * points + layer * POINTS + g];
      if (inflow <= 0) continue;
      double value = 0;
      UNROLLED(k, HEIGHTS) value += p->basis[0][g][k] * upstream[layer * DEGREE + k];
      gain[layer * POINTS + g] += inflow;
      source[layer * POINTS + g] += inflow * value;
    }
  }
  EACH(layer, layers) {
    long first = layer * DEGREE;
    double extent = p->interfaces[layer + 1] - p->interfaces[layer], spacing = extent / DEGREE;
    double diffusivity = p->ice->diffusivity, per_extent = 1 / extent;
    UNROLLED(k, HEIGHTS) if (previous[first + k] > melting[first + k] + SLACK)
      diffusivity = p->ice->temperate_diffusivity;
    UNROLLED(g, POINTS) {
      long q = layer * POINTS + g;
      const double *value = p->basis[0][g], *slope = p->basis[1][g], *curvature = p->basis[2][g];
      double rise = p->rise[node * points + q], weight = p->weights[g] * extent;
      double peclet = rise * spacing * thickness / (2 * diffusivity);
      double upwind = spacing / 2 * peclet / sqrt(9 + peclet * peclet) * per_extent;
      double conductance = weight * per_extent * per_extent / thickness;
      UNROLLED(k, HEIGHTS) source[q] += p->storage[node] * value[k] * previous[first + k];
      UNROLLED(i, HEIGHTS) {
        double test = weight * (value[i] + upwind * slope[i]);
        load[first + i] += test * source[q];
        UNROLLED(j, HEIGHTS) {
          AT(advection, first + i, first + j) +=
              test * (gain[q] * value[j] + rise * per_extent * slope[j]);
          AT(diffusion, first + i, first + j) +=
              conductance * slope[i] * (slope[j] - upwind * curvature[j]);
        }
      }
    }
  }
}

static void solve_banded(long size, double (*band)[BAND], double *x) {
  EACH(k, size) {
    AT(band, k, k) = 1 / AT(band, k, k);
    for (long i = k + 1; i <= k + DEGREE && i < size; i++) {
      double ratio = AT(band, i, k) * AT(band, k, k);
      UNROLLED(j, DEGREE) AT(band, i, k + 1 + j) -= ratio * AT(band, k, k + 1 + j);
      x[i] -= ratio * x[k];
    }
  }
  for (long k = size - 1; k >= 0; k--) {
    for (long j = k + 1; j <= k + DEGREE && j < size; j++) x[k] -= AT(band, k, j) * x[j];
    x[k] *= AT(band, k, k);
  }
}

/* `excess` is E - E_m, and `needed` the heat that a node held at its value must be given. At the
 * base this is the decision chart: a cold base takes up all the basal heat (`most`), one under
 * temperate ice only the flux along the melting point (`least`), and a melting one any between. */
static enum state next_state(enum state state, int is_base, double excess, double needed,
                             double least, double most, double most_latent) {
  enum state above_cold = most_latent > 0 ? TEMPERATE : SATURATED;
  switch (state) {
    case COLD: return excess <= SLACK ? COLD : is_base ? MELTING : above_cold;
    case MELTING: return needed > most ? COLD : needed < least && most_latent > 0 ? TEMPERATE : MELTING;
    case TEMPERATE:
      if (excess < -SLACK) return is_base ? MELTING : COLD;
      return excess > most_latent + SLACK ? SATURATED : TEMPERATE;
    default: return needed <= least ? SATURATED : most_latent > 0 ? TEMPERATE : COLD;
  }
}

/* An active-set iteration. Polynomials of high degree are not monotone, so it may cycle, which
 * Murty's rule ends if there is a solution. But a node at the edge of the temperate ice may fit
 * neither state. It is then held between the two, and the heat that this takes is counted in
 * `conducted` like any drainage. So is one that columns which feed each other keep switching. */
static void solve_column(const struct problem *p, long layers, long node, double *x) {
  long levels = layers * DEGREE + 1, top = levels - 1;
  double advection[levels][BAND], diffusion[levels][BAND], band[levels][BAND];
  double load[levels], melting[levels], gain[levels], offset[levels];
  enum state states[levels];
  int8_t *switches = p->switches + node * levels;
  double cold = p->ice->diffusivity, temperate = p->ice->temperate_diffusivity;
  double most_latent = p->ice->most_latent, most = p->basal_heat[node];
  double least = fmin(most, -cold * p->ice->melting_gradient);
  memset(advection, 0, sizeof advection);
  memset(diffusion, 0, sizeof diffusion);
  memset(load, 0, sizeof load);
  if (++p->solves[node] <= FRESH_SOLVES) memset(switches, 0, levels);
  EACH(i, levels) {
    melting[i] = p->ice->melting - p->ice->melting_gradient * p->thickness[node] * (1 - p->sigma[i]);
    double excess = p->enthalpy[node * levels + i] - melting[i];
    states[i] = excess >= most_latent - SLACK ? SATURATED : excess > SLACK ? TEMPERATE : COLD;
    if (i == 0 && excess >= -SLACK && (excess <= SLACK || most_latent == 0)) states[i] = MELTING;
    if (switches[i] == MOST_SWITCHES && states[i] != SATURATED) states[i] = MELTING;
  }
  states[top] = COLD;
  assemble(p, layers, node, melting, advection, diffusion, load);

  for (int switched = 1; switched;) {
    EACH(i, levels) {
      gain[i] = states[i] == COLD ? cold : temperate;
      offset[i] = (cold - gain[i]) * melting[i];
    }
    EACH(i, levels) {
      memset(band[i], 0, sizeof band[i]);
      if (i == top || states[i] >= SATURATED) {
        AT(band, i, i) = 1;
        x[i] = i == top ? p->surface[node] : melting[i] + (states[i] == SATURATED ? most_latent : 0);
        continue;
      }
      x[i] = load[i] + (i > 0 ? 0 : states[0] == COLD ? most : least);
      for (long j = i < DEGREE ? 0 : i - DEGREE; j <= i + DEGREE && j < levels; j++) {
        AT(band, i, j) = AT(advection, i, j) + AT(diffusion, i, j) * gain[j];
        x[i] -= AT(diffusion, i, j) * offset[j];
      }
    }
    solve_banded(levels, band, x);

    int is_cycling = switched = 0;
    EACH(i, top) is_cycling |= switches[i] >= JOINT_SWITCHES;
    p->conducted[node] = 0;
    EACH(i, top) {
      double needed = 0;
      if (i == 0 || states[i] >= SATURATED) {
        needed = -load[i];
        for (long j = i < DEGREE ? 0 : i - DEGREE; j <= i + DEGREE && j < levels; j++)
          needed += AT(advection, i, j) * x[j] + AT(diffusion, i, j) * (gain[j] * x[j] + offset[j]);
        p->conducted[node] += needed;
      }
      enum state next =
          next_state(states[i], i == 0, x[i] - melting[i], needed, i ? 0 : least, most, most_latent);
      if (next == states[i] || switches[i] == MOST_SWITCHES || (is_cycling && switched)) continue;
      if (++switches[i] == MOST_SWITCHES)
        next = next == SATURATED || states[i] == SATURATED ? SATURATED : MELTING;
      states[i] = next, switched = 1;
    }
  }
}

static int is_stale(const struct problem *p, long points, long node) {
  if (!p->solved_at[node]) return 1;
  for (long link = p->starts[node]; link < p->starts[node + 1]; link++)
    if (p->changed_at[p->neighbours[link]] > p->solved_at[node]) EACH(q, points)
      if (p->inward[link] * p->density[p->edges[link] * points + q] > 0) return 1;
  return 0;
}

/* Solve those of `nodes` whose inflow has changed. Returns how many, or -1 on failure. */
long sweep(const struct problem *p, long layers, long count, const int32_t *nodes) {
  long levels = layers * DEGREE + 1, solved = 0;
  double x[levels];
  EACH(n, count) {
    long node = nodes[n];
    if (!is_stale(p, layers * POINTS, node)) continue;
    solve_column(p, layers, node, x);
    p->solved_at[node] = ++*p->clock;
    EACH(i, levels) {
      if (!isfinite(x[i])) return -1;
      if (fabs(x[i] - p->enthalpy[node * levels + i]) > SIGNIFICANT) p->changed_at[node] = *p->clock;
      p->enthalpy[node * levels + i] = x[i];
    }
    solved++;
  }
  return solved;
}
