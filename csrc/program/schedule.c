/* Stage 1 of ssa.h: which values are kept between routines, and which nodes each routine computes.
 */
#include "array.h"
#include "program/ssa.h"

enum { UNREAD = -1 };

static bool is_leaf(const nsfd_vertex *vertex) {
    return vertex->op >= NSFD_CONSTANT;
}

/* For each node, the highest level at which it is read. An assignment reads in every step. */
static void find_reading_levels(const nsfd_ssa *ssa, int8_t *read_at) {
    const nsfd_graph *graph = ssa->graph;
    memset(read_at, UNREAD, (size_t)graph->count);
    for (int32_t r = 0; r < ssa->routine_count; r++) {
        const nsfd_assignment *assignment = &ssa->routines[r].assignment;
        for (int32_t i = 0; i < assignment->count; i++)
            read_at[assignment->settings[i].value] = NSFD_PER_STEP;
    }
    for (nsfd_node node = graph->count - 1; node >= 0; node--) {
        const nsfd_vertex *vertex = &graph->nodes[node];
        if (read_at[node] == UNREAD)
            continue;
        /* The items of a list are read whenever it is. */
        int8_t level = vertex->op == NSFD_LIST ? read_at[node] : (int8_t)vertex->level;
        for (int k = 0; k < nsfd_arity((nsfd_op)vertex->op); k++)
            if (read_at[vertex->operand[k]] < level)
                read_at[vertex->operand[k]] = level;
    }
}

static nsfd_storage storage_of(const nsfd_vertex *vertex, int read_at) {
    if (vertex->op == NSFD_LIST)
        return NSFD_TEMPORARY;
    if (read_at != UNREAD && vertex->level == NSFD_FIXED)
        return NSFD_IN_CONSTANT;
    if (vertex->op == NSFD_SLOT)
        return NSFD_IN_SLOT;
    return read_at > vertex->level ? NSFD_HOISTED : NSFD_TEMPORARY;
}

/* Lists the nodes of the routine's level that its assignment or a hoisted value needs. */
static bool schedule_routine(const nsfd_ssa *ssa, nsfd_ssa_routine *routine, bool *needed) {
    const nsfd_graph *graph = ssa->graph;
    size_t count = 0;
    memset(needed, false, (size_t)graph->count * sizeof *needed);
    for (int32_t i = 0; i < routine->assignment.count; i++)
        needed[routine->assignment.settings[i].value] = true;
    for (nsfd_node node = graph->count - 1; node >= 0; node--) {
        const nsfd_vertex *vertex = &graph->nodes[node];
        bool belongs_here = vertex->level == routine->level && !is_leaf(vertex);
        needed[node] = belongs_here && (needed[node] || ssa->storage[node] == NSFD_HOISTED);
        if (!needed[node])
            continue;
        count++;
        for (int k = 0; k < nsfd_arity((nsfd_op)vertex->op); k++)
            needed[vertex->operand[k]] = true;
    }
    if (!(routine->schedule = NSFD_NEW(nsfd_node, count)))
        return false;
    for (nsfd_node node = 0; node < graph->count; node++)
        if (needed[node])
            routine->schedule[routine->scheduled++] = node;
    return true;
}

bool nsfd_schedule(nsfd_ssa *ssa) {
    const nsfd_graph *graph = ssa->graph;
    int8_t *read_at = NSFD_NEW(int8_t, graph->count);
    bool *needed = NSFD_NEW(bool, graph->count);
    ssa->storage = NSFD_NEW(uint8_t, graph->count);
    bool done = read_at && needed && ssa->storage;
    if (done) {
        find_reading_levels(ssa, read_at);
        for (nsfd_node node = 0; node < graph->count; node++)
            ssa->storage[node] = (uint8_t)storage_of(&graph->nodes[node], read_at[node]);
    }
    for (int32_t r = 0; done && r < ssa->routine_count; r++)
        if (r < NSFD_SSA_FIRST_ASSIGNMENT || ssa->routines[r].assignment.count)
            done = schedule_routine(ssa, &ssa->routines[r], needed);
    free(read_at);
    free(needed);
    return done;
}
