/* Differentiation and substitution, each as one sweep. */
#include "array.h"
#include "graph/arrays.h"
#include "graph/sweep.h"
#include "graph/tangents.h"

static void take_images(nsfd_graph *graph, nsfd_node *nodes, int32_t count) {
    for (int32_t i = 0; i < count; i++)
        nodes[i] = graph->sweep.image[nodes[i]];
    nsfd_sweep_end(graph);
}

/* Finds the steep nodes, and those whose order the tangents of these will ask for. */
static void find_traits(const nsfd_motion *m) {
    const nsfd_sweep *sweep = &m->graph->sweep;
    const nsfd_vertex *nodes = m->graph->nodes;
    uint8_t *traits = m->traits;
    for (int32_t i = 0; i < sweep->count; i++) {
        nsfd_node node = sweep->nodes[i];
        const nsfd_node *operand = nodes[node].operand;
        if (m->tangent[node] != NSFD_NO_NODE) {
            traits[node] = m->tangent[node] == NSFD_ZERO ? 0 : NSFD_MOVES;
            continue;
        }
        traits[node] = traits[operand[0]] | traits[operand[1]] | traits[operand[2]];
        if (nsfd_is_root(nodes[node].op) && traits[operand[0]])
            traits[node] |= NSFD_STEEP;
    }
    for (int32_t i = sweep->count - 1; i >= 0; i--) {
        nsfd_node node = sweep->nodes[i];
        if (traits[node] & NSFD_STEEP && nodes[node].op != NSFD_ADD && nodes[node].op != NSFD_SUB)
            traits[node] |= NSFD_NEEDS_ORDER;
        for (int k = 0; traits[node] & NSFD_NEEDS_ORDER && k < 3; k++)
            if (traits[nodes[node].operand[k]])
                traits[nodes[node].operand[k]] |= NSFD_NEEDS_ORDER;
    }
}

static void find_order(const nsfd_motion *m, nsfd_node node, nsfd_node still) {
    nsfd_graph *g = m->graph;
    for (int k = 0; k < 3; k++) /* an operand that stays may be outside the sweep */
        if (!m->traits[g->nodes[node].operand[k]])
            m->order[g->nodes[node].operand[k]] = still;
    if (!(m->traits[node] & NSFD_NEEDS_ORDER))
        m->order[node] = still;
    else if (m->tangent[node] != NSFD_NO_NODE)
        m->order[node] = nsfd_select(g, m->tangent[node], NSFD_ONE, still);
    else
        m->order[node] = nsfd_order_of(m, node);
}

void nsfd_sweep_tangents(nsfd_graph *graph, nsfd_side side) {
    const nsfd_sweep *sweep = &graph->sweep;
    nsfd_motion m = {.graph = graph, .side = side, .tangent = sweep->image};
    nsfd_node still = NSFD_ZERO;
    if (graph->has_roots) {
        m.order = sweep->order;
        m.traits = sweep->traits;
        still = nsfd_constant(graph, INFINITY);
        find_traits(&m);
    }
    for (int32_t i = 0; i < sweep->count; i++) {
        nsfd_node node = sweep->nodes[i];
        if (m.traits)
            find_order(&m, node, still);
        if (m.tangent[node] == NSFD_NO_NODE)
            m.tangent[node] = nsfd_tangent_of(&m, node);
    }
}

/* Begins a sweep whose images are the tangents of all that the roots depend on. */
static bool tangents_under(nsfd_graph *graph, nsfd_side side, const nsfd_node *slots,
                           const nsfd_node *tangents, int32_t moving, const nsfd_node *roots,
                           int32_t count) {
    if (!nsfd_sweep_begin_under(graph, roots, count))
        return false;
    for (int32_t k = 0; k < moving; k++)
        if (graph->sweep.image[slots[k]])
            graph->sweep.image[slots[k]] = tangents[k];
    nsfd_sweep_tangents(graph, side);
    return true;
}

void nsfd_linearise(nsfd_graph *graph, nsfd_side side, const nsfd_node *slots,
                    const nsfd_node *tangents, int32_t moving, nsfd_node *nodes, int32_t count) {
    if (tangents_under(graph, side, slots, tangents, moving, nodes, count))
        take_images(graph, nodes, count);
}

void nsfd_jvp(nsfd_graph *graph, const nsfd_node *slots, const nsfd_node *tangents, int32_t moving,
              nsfd_node *nodes, int32_t count) {
    nsfd_linearise(graph, (nsfd_side){0}, slots, tangents, moving, nodes, count);
}

void nsfd_differentiate(nsfd_graph *graph, nsfd_node slot, nsfd_node *nodes, int32_t count) {
    nsfd_jvp(graph, &slot, (nsfd_node[]){NSFD_ONE}, 1, nodes, count);
}

static bool is_kink(nsfd_op op) {
    return op == NSFD_MIN || op == NSFD_LOWEST || op == NSFD_MAX || op == NSFD_ABS ||
           nsfd_is_comparison(op);
}

/* The tangents 1/(k + pi) have no rational relation, so they run along no kink that a model is
 * likely to have. They repeat with the state, so that two copies of it, old and new, take one side.
 */
nsfd_side nsfd_choose_side(nsfd_graph *graph, const nsfd_node *slots, int32_t moving,
                           const nsfd_node *nodes, int32_t count) {
    const double pi = 3.141592653589793;
    nsfd_side side = {0};
    const nsfd_sweep *sweep = &graph->sweep;
    if (!nsfd_sweep_begin_under(graph, nodes, count))
        return side;
    nsfd_node *kinks = NSFD_NEW(nsfd_node, sweep->count), *tangents = NSFD_NEW(nsfd_node, moving);
    int32_t kink_count = 0, period = graph->states ? graph->states : moving;
    for (int32_t i = 0; kinks && i < sweep->count; i++)
        if (is_kink(graph->nodes[sweep->nodes[i]].op))
            kinks[kink_count++] = sweep->nodes[i];
    nsfd_sweep_end(graph);
    size_t reach = kink_count ? (size_t)kinks[kink_count - 1] + 1 : 0;
    nsfd_node *probe = reach ? NSFD_NEW(nsfd_node, reach) : NULL;
    if (!kinks || !tangents || (reach && !probe)) {
        nsfd_graph_fail(graph, NSFD_NO_MEMORY);
    } else if (probe) {
        for (int32_t k = 0; k < moving; k++)
            tangents[k] = nsfd_constant(graph, 1 / (k % period + pi));
        if (tangents_under(graph, side, slots, tangents, moving, kinks, kink_count)) {
            memcpy(probe, sweep->image, reach * sizeof *probe);
            nsfd_sweep_end(graph);
        }
    }
    side.probe = probe;
    free(tangents);
    free(kinks);
    return side;
}

/* Of a node whose operands have theirs. */
static nsfd_node image_of(nsfd_graph *graph, nsfd_node node) {
    const nsfd_vertex vertex = graph->nodes[node];
    const nsfd_node *image = graph->sweep.image;
    if (vertex.op >= NSFD_CONSTANT || vertex.level < NSFD_PER_STEP)
        return node;
    if (vertex.op == NSFD_ELEMENT)
        return nsfd_element(image[vertex.operand[0]], (int32_t)vertex.value);
    return nsfd_apply(graph, (nsfd_op)vertex.op, image[vertex.operand[0]], image[vertex.operand[1]],
                      image[vertex.operand[2]]);
}

void nsfd_substitute(nsfd_graph *graph, nsfd_node time, const nsfd_node *state, nsfd_node *nodes,
                     int32_t count) {
    if (!nsfd_sweep_begin_under(graph, nodes, count))
        return;
    nsfd_node first_state = nsfd_state(graph, 0), *image = graph->sweep.image;
    for (int32_t i = 0; i < graph->sweep.count; i++) {
        nsfd_node node = graph->sweep.nodes[i];
        if (node == nsfd_time(graph))
            image[node] = time;
        else if (state && node >= first_state && node < nsfd_time(graph))
            image[node] = state[node - first_state];
        else
            image[node] = image_of(graph, node);
    }
    take_images(graph, nodes, count);
}

void nsfd_replace(nsfd_graph *graph, const nsfd_node *replaced, const nsfd_node *replacements,
                  int32_t replaced_count, nsfd_node *nodes, int32_t count) {
    if (!nsfd_sweep_begin_under(graph, nodes, count))
        return;
    nsfd_node *image = graph->sweep.image;
    for (int32_t k = 0; k < replaced_count; k++)
        if (image[replaced[k]])
            image[replaced[k]] = replacements[k];
    for (int32_t i = 0; i < graph->sweep.count; i++)
        if (image[graph->sweep.nodes[i]] == NSFD_NO_NODE)
            image[graph->sweep.nodes[i]] = image_of(graph, graph->sweep.nodes[i]);
    take_images(graph, nodes, count);
}
