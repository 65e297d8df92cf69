/* Fixed steps that are taken in parts: cut at a switch, a pulse, a breaking point or an event. Each
 * lane has its own parts, and then waits for the others with steps of 0.
 *
 * Phi is known for each *stretch*, from one scheduled stop or mesh point to the next. A part of a
 * stretch takes its share of that. */
#include "drivers/fixed_worker.h"

static nsfd_dense_step step_of_row(const void *driver, int32_t row, int lane) {
    const nsfd_fixed_worker *w = driver;
    return nsfd_straight_step(nsfd_row_before(w, row, lane), nsfd_row_value(w, row, lane));
}

/* Keeps the rows and the guards' verdict, or goes back to them. */
static void copy_state(const nsfd_fixed_worker *w, bool goes_back) {
    size_t width = (size_t)w->base.block.width;
    for (int32_t i = 0; i <= w->stepper->rows; i++) {
        double *kept = w->before + i * width,
               *lanes = i < w->stepper->rows ? nsfd_row_lanes(w, i)
                                             : nsfd_lanes(&w->base.block, w->stepper->lowest);
        memcpy(goes_back ? lanes : kept, goes_back ? kept : lanes, width * sizeof *kept);
    }
}

static bool is_under_way(const nsfd_fixed_worker *w, int lane) {
    return w->parts[lane].from < w->parts[lane].to && w->run->ok[w->base.first + lane];
}

static double end_of_trial(const nsfd_part *part) {
    return part->share < 1 ? fmin(part->from + part->share * (part->to - part->from), part->to)
                           : part->to;
}

/* A scheme of higher order takes half of those who end a stay before its step, as in Strang's
 * splitting. */
static double cut_of_stays(const nsfd_fixed_worker *w, const nsfd_part *part) {
    return w->stepper->order > 1 ? (part->from + end_of_trial(part)) / 2 : part->from;
}

/* Takes each lane's share of its part. */
static void advance(nsfd_fixed_worker *w, double start) {
    const nsfd_stepper *stepper = w->stepper;
    const nsfd_block *block = &w->base.block;
    double *h = nsfd_lanes(block, stepper->h), *phi = nsfd_lanes(block, stepper->phi),
           *time = nsfd_lanes(block, stepper->time);
    bool is_resized = false, has_stays = stepper->hybrid.stay_count;
    for (int lane = 0; lane < w->base.count; lane++) {
        const nsfd_part *part = &w->parts[lane];
        is_resized |= h[lane] != part->share * part->h || phi[lane] != part->share * part->phi;
        h[lane] = part->share * part->h;
        phi[lane] = part->share * part->phi;
        time[lane] = w->plan->direction * (part->from < part->to ? part->from : start);
        if (has_stays && stepper->order > 1 && is_under_way(w, lane) && part->share)
            nsfd_move_before_step(&w->hybrid, lane, part->from, cut_of_stays(w, part));
    }
    if (is_resized)
        nsfd_size_changed(w);
    w->is_resized |= is_resized;
    nsfd_advance_block(w);
    for (int lane = 0; has_stays && lane < w->base.count; lane++) {
        const nsfd_part *part = &w->parts[lane];
        if (is_under_way(w, lane) && part->from < end_of_trial(part))
            nsfd_move_after_step(&w->hybrid, lane, part->from, cut_of_stays(w, part),
                                 end_of_trial(part));
    }
    w->work += nsfd_work(&stepper->program.routines[NSFD_STEP]);
}

/* Looks at the state, as that at the start of each part or at the end of its trial. */
static void look(nsfd_fixed_worker *w, bool is_at_start) {
    const nsfd_trigger_slots *slots = &w->stepper->hybrid.triggers;
    double *times = nsfd_lanes(&w->base.block, slots->time),
           *earliest = nsfd_lanes(&w->base.block, slots->earliest);
    for (int lane = 0; lane < w->base.count; lane++) {
        const nsfd_part *part = &w->parts[lane];
        double time = is_at_start ? part->from : end_of_trial(part);
        if (part->ends_at_stop)
            time = fmin(time, nsfd_last_stage_time(part->from, part->to));
        times[lane] = time > earliest[lane] ? time : earliest[lane];
    }
    nsfd_hybrid_run(&w->hybrid, NSFD_LOOK);
}

/* Gives whether the lane needs another trial. A crossing may be where a compartment runs dry, and
 * the part then ends just short of it. */
static bool take_look(nsfd_fixed_worker *w, int lane) {
    nsfd_part *part = &w->parts[lane];
    nsfd_search *search = &w->hybrid.triggers.lanes[lane].search;
    nsfd_finding finding = nsfd_continue_search(&w->hybrid.triggers, lane);
    if (search->high == part->share)
        part->overshoots = nsfd_lane_failed(w->stepper, &w->base.block, lane);
    if (finding == NSFD_FIRES) {
        part->share = part->overshoots ? search->low : search->high;
        part->has_event = true;
        return false;
    }
    if (finding == NSFD_NOTHING_FIRES)
        search->trial = 1;
    part->share = search->trial;
    return search->low < 1;
}

/* The state inside a step is that of a shorter step, so a scheme keeps its order and its signs
 * through an event. Gives whether the state is back at the start of the parts. */
static bool search_parts(nsfd_fixed_worker *w, double start) {
    const double *unsettled = nsfd_lanes(&w->base.block, w->stepper->hybrid.triggers.unsettled);
    int lanes[NSFD_WIDEST], count = 0;
    look(w, false);
    for (int lane = 0; lane < w->base.count; lane++)
        if (unsettled[lane] < 0 && is_under_way(w, lane) &&
            nsfd_row_before(w, w->stepper->rows, lane) >= 0)
            lanes[count++] = lane;
    if (!count)
        return false;
    copy_state(w, true);
    look(w, true);
    for (int k = 0; k < count; k++) {
        const nsfd_part *part = &w->parts[lanes[k]];
        nsfd_begin_search(&w->hybrid.triggers, lanes[k], part->from, part->to - part->from);
    }
    while (count) {
        advance(w, start);
        look(w, false);
        int searching = 0;
        for (int k = 0; k < count; k++)
            if (take_look(w, lanes[k]))
                lanes[searching++] = lanes[k];
        count = searching;
        copy_state(w, true);
    }
    return true;
}

/* A trial that fails is no fault, so only the parts that stand are taken with care. */
static void advance_to_events(nsfd_fixed_worker *w, double start) {
    bool careful = w->careful;
    w->careful = false;
    advance(w, start);
    bool has_gone_back = search_parts(w, start);
    w->careful = careful;
    if (careful && !has_gone_back)
        copy_state(w, true);
    if (careful || has_gone_back)
        advance(w, start);
}

static void plan_part(const nsfd_fixed_worker *w, int lane, nsfd_part *part, nsfd_part whole) {
    const nsfd_stop *stop = w->stop[lane];
    double from = part->to, to = stop->time < whole.to ? stop->time : whole.to,
           stretch_start = part->ends_stretch ? from : part->stretch_start, h = whole.h,
           phi = whole.phi, other_stop = nsfd_next_unscheduled_stop(w, lane);
    if (to < whole.to || stretch_start > whole.from) {
        h = w->plan->direction * (to - stretch_start);
        phi = from == whole.to ? 0 : to < whole.to ? stop->phi_before : stop[-1].phi_after;
    }
    *part = (nsfd_part){.from = from,
                        .to = other_stop < nsfd_instant_start(to) ? other_stop : to,
                        .h = h,
                        .phi = phi,
                        .share = 1,
                        .stretch_start = stretch_start};
    part->ends_stretch = part->to == to;
    part->ends_at_stop = stop->time == part->to || other_stop <= nsfd_instant_end(part->to);
    if (from > stretch_start || part->to < to) {
        part->h = part->to - from;
        part->phi *= part->h / h;
    }
}

/* The part has taken up the shift of its start. */
static void clear_shifts(const nsfd_fixed_worker *w, int lane) {
    const nsfd_sensitivity_slots *slots = &w->stepper->hybrid.sensitivities;
    nsfd_shift_outputs(w, lane, false);
    for (int32_t d = 0; d < slots->direction_count; d++)
        nsfd_lanes(&w->base.block, slots->shifts + d)[lane] = 0;
}

static void finish_part(nsfd_fixed_worker *w, int lane, double end) {
    nsfd_part *part = &w->parts[lane];
    double reached = end_of_trial(part);
    part->ends_stretch &= reached == part->to;
    part->to = reached;
    part->is_cut = part->from < reached && reached < end;
    nsfd_lanes(&w->base.block, w->stepper->time)[lane] = w->plan->direction * reached;
    if (w->first_inside < w->output)
        nsfd_blend_part(w, lane);
    if (w->stepper->hybrid.sensitivities.instants_move && part->from < reached)
        clear_shifts(w, lane);
    if (!w->hybrid.lanes || !is_under_way(w, lane))
        return;
    nsfd_remember(&w->hybrid, lane, part->from, reached, step_of_row, w);
    if (w->stepper->hybrid.stay_count) {
        nsfd_remember_entries(&w->hybrid, lane, part->from, reached, step_of_row, w);
        nsfd_clear_entries(&w->hybrid, lane);
    }
}

void nsfd_take_step_in_parts(nsfd_fixed_worker *w, int64_t k) {
    const nsfd_stepper *stepper = w->stepper;
    const nsfd_mesh *mesh = &w->plan->mesh;
    w->first_inside = nsfd_begin_outputs(w, k);
    w->is_shifted = false;
    if ((w->is_resized = k == mesh->steps - 1))
        nsfd_set_step_size(w, true);
    nsfd_part whole = {.from = nsfd_mesh_time(mesh, k),
                       .to = nsfd_mesh_time(mesh, k + 1),
                       .h = *nsfd_lanes(&w->base.block, stepper->h)};
    double phi[NSFD_WIDEST];
    for (int lane = 0; lane < w->base.count; lane++) {
        phi[lane] = nsfd_lanes(&w->base.block, stepper->phi)[lane];
        w->parts[lane].to = whole.from;
        w->parts[lane].ends_stretch = true;
    }
    for (bool unfinished = true; unfinished && nsfd_goes_on_in_step(w);) {
        for (int lane = 0; lane < w->base.count; lane++) {
            whole.phi = phi[lane];
            plan_part(w, lane, &w->parts[lane], whole);
        }
        copy_state(w, false);
        (stepper->hybrid.triggers.count ? advance_to_events : advance)(w, whole.from);
        unfinished = false;
        for (int lane = 0; lane < w->base.count; lane++) {
            finish_part(w, lane, whole.to);
            unfinished |= w->parts[lane].to < whole.to;
        }
        nsfd_run_step_routine(w, NSFD_SUMMARISE);
        nsfd_pass_stops(w, false);
        nsfd_run_step_routine(w, NSFD_SAMPLE);
    }
    if (w->is_resized)
        nsfd_set_step_size(w, false);
}
