#include "drivers/adaptive_worker.h"

#include "array.h"

enum { MOST_ITERATIONS = 4, REJECTIONS_BEFORE_RESTART = 4, OLDEST_FACTORS = 30 /* steps */ };
/* Factors also serve for a c that is off by this share. */
static const double MOST_MISMATCH = 0.2;
/* Errors add up over more steps than a Runge-Kutta method takes, so each gets only a share of sc,
 * and Newton's method may leave a share of that. */
static const double SHARE_OF_TOLERANCE = 0.5, NEWTON_TOLERANCE = 0.03;
/* A contraction is measured only by a second iteration. Between those it is taken to worsen. */
static const double BEST_CONTRACTION = 0.005, WORSENING = 1.3, WORST_CONTRACTION = 0.9;
/* The difference of order 6 magnifies noise about this much. */
static const double NOISE_MARGIN = 8;
/* The error that is reported for a step whose equation was not solved. */
static const double UNSOLVED_ERROR = 1e6;
/* Shares of the state's size, of rtol and of a population's turnover. */
static const double BELOW_ROUNDING = 1e-17, ROUNDING_OVER_RTOL = 0.02, INFLOW_ROUNDING = 1e-14;

enum { ROW_ARRAYS = 7 };

static double *take(double **space, int32_t count) {
    *space += count;
    return *space - count;
}

/* Most runs never turn stiff, so the space is found on first use. */
static bool make_space(nsfd_adaptive_worker *w) {
    const nsfd_adaptive_program *program = w->program;
    size_t width = (size_t)w->base.block.width,
           doubles = (NSFD_DIFFERENCES + ROW_ARRAYS) * (size_t)program->rows;
    w->multisteps = (nsfd_multistep *)NSFD_NEW(
        char, width * (sizeof(nsfd_multistep) + doubles * sizeof(double)));
    if (!w->multisteps)
        return false;
    double *space = (double *)(w->multisteps + width);
    for (nsfd_multistep *m = w->multisteps; m < w->multisteps + width; m++) {
        m->history = (nsfd_history){.rows = program->rows,
                                    .differences = take(&space, NSFD_DIFFERENCES * program->rows)};
        double **by_row[ROW_ARRAYS] = {&m->x,          &m->y,       &m->d,    &m->psi,
                                       &m->correction, &m->weights, &m->noise};
        for (int k = 0; k < ROW_ARRAYS; k++)
            *by_row[k] = take(&space, program->rows);
    }
    return true;
}

static void read_slots(const nsfd_adaptive_worker *w, int32_t first, int32_t count, int lane,
                       double *restrict values) {
    const double *restrict slots = nsfd_at(w, first, lane);
    ptrdiff_t width = w->base.block.width;
    for (int32_t i = 0; i < count; i++)
        values[i] = slots[i * width];
}

static void write_slots(const nsfd_adaptive_worker *w, int32_t first, int32_t count, int lane,
                        const double *restrict values) {
    double *restrict slots = nsfd_at(w, first, lane);
    ptrdiff_t width = w->base.block.width;
    for (int32_t i = 0; i < count; i++)
        slots[i * width] = values[i];
}

static double step_of(const nsfd_adaptive_worker *w, int lane) {
    return *nsfd_at(w, w->program->h, lane);
}

static int32_t own_rows(const nsfd_adaptive_worker *w) {
    return w->program->hybrid.sensitivities.own_rows;
}

/* Puts the iterate y, and its offset d + psi, where the corrector reads them. */
static void submit_iterate(const nsfd_adaptive_worker *w, int lane) {
    const nsfd_corrector_slots *slots = &w->program->corrector;
    const nsfd_multistep *m = &w->multisteps[lane];
    double *restrict offset = nsfd_at(w, slots->offset, lane);
    ptrdiff_t width = w->base.block.width;
    write_slots(w, slots->iterate, w->program->size, lane, m->y);
    write_slots(w, slots->tangents, w->program->rows - own_rows(w), lane, m->y + own_rows(w));
    for (int32_t i = 0; i < w->program->rows; i++)
        offset[i * width] = m->d[i] + m->psi[i];
}

/* The step is an implicit Euler step from b, so it is non-negative if b is. A decay that the steps
 * no longer resolve makes b swing about 0. If it is negligible, its past is dropped, and b is x. */
static void predict(const nsfd_adaptive_worker *w, int lane) {
    nsfd_multistep *m = &w->multisteps[lane];
    nsfd_history_predict(&m->history, m->y, m->psi);
    for (int32_t i = 0; i < w->program->rows; i++) {
        m->y[i] += m->x[i];
        m->d[i] = 0;
    }
    for (int32_t i = 0; !w->program->is_signed && i < w->program->size; i++) {
        double b = m->y[i] - m->psi[i];
        if (b < 0 && m->x[i] - b < nsfd_negligible(w, i, lane, BELOW_ROUNDING)) {
            nsfd_history_flatten(&m->history, i);
            m->y[i] = m->x[i];
            m->psi[i] = 0;
        } else if (m->y[i] < 0) { /* no rate is defined there, so the iteration starts from x */
            m->d[i] = m->x[i] - m->y[i];
            m->y[i] = m->x[i];
        }
    }
}

/* Gives whether the lane needs new factors. */
static bool begin_step(nsfd_adaptive_worker *w, int lane) {
    const nsfd_adaptive_program *program = w->program;
    const nsfd_corrector_slots *slots = &program->corrector;
    nsfd_multistep *m = &w->multisteps[lane];
    double t = *nsfd_at(w, program->time, lane), h = step_of(w, lane);
    read_slots(w, program->state, program->size, lane, m->x);
    read_slots(w, program->accumulators, program->rows - program->size, lane, m->x + program->size);
    if (!w->lanes[lane].has_history || m->time != t) {
        m->history.order = m->rejections = 0;
        m->time = t;
        w->lanes[lane].has_history = true;
    }
    if (m->history.order) {
        if (h != m->history.h)
            nsfd_history_respace(&m->history, h);
        predict(w, lane);
    } else {
        memcpy(m->y, m->x, (size_t)program->rows * sizeof *m->y);
        m->factored_c = 0;
    }
    double c = *nsfd_at(w, slots->c, lane) = nsfd_history_coefficient(&m->history, h);
    double mismatch = fabs(c - m->factored_c) / c;
    m->factors_age++;
    /* The Jacobian reads the past at its own time, which is forgotten a step later. */
    int oldest = program->hybrid.lag_count ? 0 : OLDEST_FACTORS;
    if (mismatch <= MOST_MISMATCH && m->factors_age <= oldest) {
        m->contraction = fmax(m->contraction, mismatch);
        return false;
    }
    write_slots(w, slots->jacobian_state, program->size, lane, m->y);
    *nsfd_at(w, slots->jacobian_time, lane) = t + h / 2;
    *nsfd_at(w, slots->jacobian_c, lane) = m->factored_c = c;
    m->factors_age = 0;
    m->contraction = BEST_CONTRACTION;
    return true;
}

static void factor(nsfd_adaptive_worker *w, const int *lanes, int count) {
    const nsfd_adaptive_program *program = w->program;
    w->work += nsfd_work(&program->code.per_size);
    nsfd_block_run(&w->base.block, &program->code.per_size);
    nsfd_run_routine(w, NSFD_ADAPTIVE_MEASURE);
    for (int k = 0; k < count; k++) {
        double *noise = w->multisteps[lanes[k]].noise;
        read_slots(w, program->corrector.noise, program->size, lanes[k], noise);
        for (int32_t i = 0; i < program->size; i++)
            noise[i] = fabs(noise[i]) < INFINITY ? NOISE_MARGIN * fabs(noise[i]) : 0;
    }
}

/* The first difference should be h g(t, x). But g is huge beside the balance of a fast exchange,
 * however slowly that moves. Two iterations on D = h g, with Newton's matrix, give h g + O(h^3) in
 * the slow directions, and no more than twice the distance from the balance in the fast ones. */
static void start_histories(nsfd_adaptive_worker *w, const int *lanes, int count) {
    const nsfd_corrector_slots *slots = &w->program->corrector;
    int32_t rows = w->program->rows;
    for (int pass = 0; pass < 2; pass++) {
        for (int k = 0; k < count; k++) {
            nsfd_multistep *m = &w->multisteps[lanes[k]];
            for (int32_t i = 0; !pass && i < rows; i++)
                m->d[i] = m->psi[i] = 0;
            *nsfd_at(w, slots->is_at_start, lanes[k]) = 1;
            submit_iterate(w, lanes[k]);
        }
        nsfd_run_routine(w, NSFD_ADAPTIVE_ATTEMPT + NSFD_BDF);
        for (int k = 0; k < count; k++)
            for (int32_t i = 0; i < rows; i++)
                w->multisteps[lanes[k]].d[i] += *nsfd_at(w, slots->correction + i, lanes[k]);
    }
    for (int k = 0; k < count; k++) {
        nsfd_multistep *m = &w->multisteps[lanes[k]];
        *nsfd_at(w, slots->is_at_start, lanes[k]) = 0;
        nsfd_history_start(&m->history, m->d, step_of(w, lanes[k]));
        predict(w, lanes[k]);
    }
}

/* 1/sc of control/control.h. No step is asked to be more accurate than its rates are. */
static void weigh(const nsfd_adaptive_worker *w, int lane) {
    nsfd_multistep *m = &w->multisteps[lane];
    nsfd_tolerance_floors floors =
        nsfd_tolerance_floors_at(*nsfd_variable(w, NSFD_LANE_SCALE, lane), w->program->is_signed);
    read_slots(w, w->program->atol, w->program->size, lane, m->weights);
    const double *restrict xs = m->x, *restrict ys = m->y, *restrict noise = m->noise;
    double *restrict weights = m->weights, rtol = w->plan->rtol;
    for (int32_t i = 0, size = w->program->size; i < size; i++) {
        double x = fabs(xs[i]), y = fabs(ys[i]), atol = weights[i];
        double extent = (x > y ? x : y) + (x == 0 ? floors.empty : 0);
        weights[i] = 1 / (SHARE_OF_TOLERANCE * (rtol * extent + atol + floors.least) + noise[i]);
    }
}

/* The tangents of accumulators and held parameters keep the weight 0. */
static void weigh_tangents(const nsfd_adaptive_worker *w, int lane) {
    const nsfd_sensitivity_slots *slots = &w->program->hybrid.sensitivities;
    nsfd_multistep *m = &w->multisteps[lane];
    for (int32_t d = 0; d < slots->direction_count; d++) {
        double scale = *nsfd_at(w, slots->scales + d, lane);
        for (int32_t i = 0, row = slots->own_rows + d * slots->block_rows; i < w->program->size;
             i++, row++) {
            double extent = fmax(fabs(m->x[row]), fabs(m->y[row]));
            m->weights[row] =
                1 / (SHARE_OF_TOLERANCE * w->plan->rtol * extent + scale / m->weights[i]);
        }
    }
}

/* Of the compartments and their tangents. A NaN spreads. */
static double size_of_correction(const nsfd_adaptive_worker *w, const nsfd_multistep *m) {
    int32_t own = own_rows(w);
    double sizes[] = {
        nsfd_weighted_norm(m->correction, m->weights, w->program->size),
        nsfd_weighted_norm(m->correction + own, m->weights + own, w->program->rows - own)};
    return nsfd_weighted_norm(sizes, (double[]){1, 1}, 2);
}

/* A compartment in balance has no error to show for what passes through it, so accumulators are
 * controlled too. As with an area, what the present flux would add counts toward their size. */
static void weigh_accumulators(const nsfd_adaptive_worker *w, int lane) {
    const nsfd_adaptive_program *program = w->program;
    nsfd_multistep *m = &w->multisteps[lane];
    nsfd_tolerance_floors floors =
        nsfd_tolerance_floors_at(*nsfd_variable(w, NSFD_LANE_SCALE, lane), program->is_signed);
    double steps = NSFD_SHARE_OF_SPAN * (w->plan->end - w->plan->start) / m->history.h,
           absolute = floors.least;
    for (int32_t i = 0; i < program->size; i++)
        absolute = fmax(absolute, *nsfd_at(w, program->atol + i, lane));
    for (int32_t i = program->size; i < own_rows(w); i++) {
        double size = fabs(m->y[i]) + steps * fabs(m->y[i] - m->x[i]) + floors.empty;
        m->weights[i] = 1 / (SHARE_OF_TOLERANCE * (w->plan->rtol * size + absolute));
    }
}

static bool has_negative(const double *values, int32_t count) {
    bool found = false;
    for (int32_t i = 0; i < count; i++)
        found |= values[i] < 0;
    return found;
}

/* Scales each population to the total that its inflow leaves, unless the gap is within the rounding
 * of that inflow. Gives the largest fraction by which one is scaled. */
static double restore_totals(const nsfd_adaptive_worker *w, int lane) {
    const nsfd_corrector_slots *slots = &w->program->corrector;
    nsfd_multistep *m = &w->multisteps[lane];
    double largest = 0;
    for (int32_t p = 0; p < slots->population_count; p++) {
        const int32_t *first = slots->members + slots->first_member[p],
                      *end = slots->members + slots->first_member[p + 1];
        double gap = *nsfd_at(w, slots->inflow + p, lane), total = 0;
        for (const int32_t *i = first; i < end; i++) {
            gap -= m->d[*i] + m->psi[*i];
            total += m->y[*i];
        }
        double rounding =
            BELOW_ROUNDING * total + INFLOW_ROUNDING * *nsfd_at(w, slots->turnover + p, lane);
        if (!(fabs(gap) > rounding && total > 0))
            continue;
        double fraction = gap / total;
        for (const int32_t *i = first; i < end; i++) {
            m->d[*i] += fraction * m->y[*i];
            m->y[*i] += fraction * m->y[*i];
        }
        largest = fmax(largest, fabs(fraction));
    }
    return largest;
}

/* The error that is left after a correction is about that times the contraction. A negative value
 * may be no more than that error, so it too asks for another iteration. */
static void take_correction(const nsfd_adaptive_worker *w, int lane, int iteration) {
    const nsfd_adaptive_program *program = w->program;
    nsfd_multistep *m = &w->multisteps[lane];
    read_slots(w, program->corrector.correction, program->rows, lane, m->correction);
    for (int32_t i = 0; i < program->rows; i++) {
        m->y[i] += m->correction[i];
        m->d[i] += m->correction[i];
    }
    if (!iteration) {
        weigh(w, lane);
        weigh_tangents(w, lane);
    }
    double size = size_of_correction(w, m);
    if (iteration && m->last_correction > NEWTON_TOLERANCE)
        m->contraction = fmax(BEST_CONTRACTION, size / m->last_correction);
    m->is_negative = *nsfd_at(w, program->corrector.least_flux, lane) < 0 ||
                     (!program->is_signed && has_negative(m->y, program->size));
    bool is_accurate = size * fmin(1, m->contraction) <= NEWTON_TOLERANCE,
         is_last = iteration == MOST_ITERATIONS - 1;
    if (is_accurate && (!m->is_negative || is_last))
        m->newton = NSFD_CONVERGED;
    else if (is_last || !(size < INFINITY) ||
             (iteration && !is_accurate && m->contraction > WORST_CONTRACTION))
        m->newton = NSFD_DIVERGED;
    else
        submit_iterate(w, lane);
    if (!iteration && m->newton == NSFD_CONVERGED)
        m->contraction *= WORSENING;
    m->last_correction = size;
}

static void fit_dense_output(const nsfd_adaptive_worker *w, int lane) {
    const nsfd_adaptive_program *program = w->program;
    const nsfd_multistep *m = &w->multisteps[lane];
    double per_time = 1 / m->history.h;
    for (int32_t i = 0; i < program->rows; i++) {
        nsfd_history_shape shape = nsfd_history_shape_of(&m->history, i, m->d[i]);
        *nsfd_at(w, program->rhs + i, lane) = shape.first * per_time;
        *nsfd_at(w, program->end_rhs + i, lane) = shape.last * per_time;
        *nsfd_at(w, program->quartic + i, lane) = shape.quartic;
    }
}

/* Trouble with old factors is only a reason for new ones. With new ones, a step that rounding
 * spoils is inadmissible like a negative one, which hands the member to the Patankar scheme. */
static void judge_step(const nsfd_adaptive_worker *w, int lane) {
    const nsfd_adaptive_program *program = w->program;
    const nsfd_attempt *in_hand = &program->in_hand;
    nsfd_multistep *m = &w->multisteps[lane];
    bool is_inadmissible = m->is_negative || !(m->last_correction < INFINITY);
    if (m->newton == NSFD_CONVERGED && !is_inadmissible)
        is_inadmissible = restore_totals(w, lane) > ROUNDING_OVER_RTOL * w->plan->rtol;
    if (own_rows(w) > program->size)
        weigh_accumulators(w, lane);
    double error = nsfd_weighted_norm(m->d, m->weights, program->rows) / (m->history.order + 1);
    if (*nsfd_at(w, program->corrector.crosses_window, lane)) {
        for (int32_t i = 0; i < program->size; i++)
            m->correction[i] = m->y[i] - m->x[i];
        error = fmax(error, nsfd_weighted_norm(m->correction, m->weights, program->size));
    }
    /* A step that is too long anyway is no case against the method. */
    bool is_merely_long = m->newton == NSFD_CONVERGED && error > 1 && error < INFINITY;
    if (is_inadmissible && !is_merely_long)
        m->newton = NSFD_DIVERGED;
    bool is_blamed = is_inadmissible && !is_merely_long && !m->factors_age;
    write_slots(w, in_hand->y, program->rows, lane, m->y);
    *nsfd_at(w, in_hand->error, lane) = m->newton == NSFD_CONVERGED ? error : UNSOLVED_ERROR;
    *nsfd_at(w, in_hand->lowest, lane) = is_blamed || !(m->last_correction < INFINITY) ? -1 : 0;
    if (program->needs_dense_output || *nsfd_variable(w, NSFD_LANE_NEXT_OUTPUT, lane) <
                                           *nsfd_variable(w, NSFD_LANE_STEP_END, lane))
        fit_dense_output(w, lane);
}

bool nsfd_attempt_multisteps(nsfd_adaptive_worker *w) {
    if (!w->multisteps && !make_space(w))
        return false;
    int lanes[NSFD_ADAPTIVE_WIDEST], to_factor[NSFD_ADAPTIVE_WIDEST],
        to_start[NSFD_ADAPTIVE_WIDEST];
    int count = 0, factor_count = 0, start_count = 0;
    for (int lane = 0; lane < w->base.block.width; lane++) {
        if (!nsfd_is_using(&w->lanes[lane], NSFD_BDF))
            continue;
        lanes[count++] = lane;
        if (begin_step(w, lane))
            to_factor[factor_count++] = lane;
        if (!w->multisteps[lane].history.order)
            to_start[start_count++] = lane;
    }
    if (factor_count)
        factor(w, to_factor, factor_count);
    if (start_count)
        start_histories(w, to_start, start_count);
    for (int k = 0; k < count; k++) {
        w->multisteps[lanes[k]].newton = NSFD_ITERATING;
        submit_iterate(w, lanes[k]);
    }
    for (int iteration = 0; count; iteration++) {
        nsfd_run_routine(w, NSFD_ADAPTIVE_ATTEMPT + NSFD_BDF);
        int iterating = 0;
        for (int k = 0; k < count; k++) {
            take_correction(w, lanes[k], iteration);
            if (w->multisteps[lanes[k]].newton == NSFD_ITERATING)
                lanes[iterating++] = lanes[k];
            else
                judge_step(w, lanes[k]);
        }
        count = iterating;
    }
    return true;
}

static double step_after_rejection(const nsfd_adaptive_worker *w, int lane) {
    nsfd_multistep *m = &w->multisteps[lane];
    double h = m->history.h, next = h / 4;
    /* The summaries may have added to the error. */
    double error = *nsfd_at(w, w->program->in_hand.error, lane);
    if (m->newton == NSFD_DIVERGED && m->factors_age) {
        m->factored_c = 0;
        return h;
    }
    if (m->newton == NSFD_CONVERGED) {
        next = nsfd_history_reject(&m->history, m->weights, error);
    } else if (m->is_negative && m->history.order > 1) { /* order 1 keeps every sign */
        m->history.order--;
        next = h / 2;
    }
    /* The past does not lead here, as after a jump in a rate. A start has no past worth keeping. */
    if (++m->rejections >= REJECTIONS_BEFORE_RESTART)
        m->history.order = 0;
    return next;
}

double nsfd_finish_multistep(const nsfd_adaptive_worker *w, int lane) {
    nsfd_multistep *m = &w->multisteps[lane];
    if (!*nsfd_variable(w, NSFD_LANE_ACCEPTED, lane))
        return step_after_rejection(w, lane);
    double error = *nsfd_at(w, w->program->in_hand.error, lane);
    m->time = *nsfd_at(w, w->program->time, lane);
    m->rejections = 0;
    if (error <= 1)
        return nsfd_history_accept(&m->history, m->d, m->weights, error);
    m->history.order = 0; /* it was forced */
    return m->history.h;
}
