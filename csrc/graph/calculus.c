/* Differentiation and substitution. Both sweep the nodes in order, so depth costs no stack. */
#include "array.h"
#include "graph/tangents.h"

/* An array that is NSFD_NO_NODE at what the roots depend on, and NSFD_ZERO elsewhere. */
static nsfd_node *mark_needed(nsfd_graph *graph, const nsfd_node *roots, int32_t count,
                              nsfd_node *last) {
    *last = NSFD_ONE;
    for (int32_t i = 0; i < count; i++)
        if (roots[i] > *last)
            *last = roots[i];
    nsfd_node *image = NSFD_NEW(nsfd_node, *last + 1);
    if (!image) {
        nsfd_graph_fail(graph, NSFD_NO_MEMORY);
        return NULL;
    }
    for (int32_t i = 0; i < count; i++)
        image[roots[i]] = NSFD_NO_NODE;
    for (nsfd_node node = *last; node > NSFD_ONE; node--)
        if (image[node])
            for (int k = 0; k < 3; k++)
                image[graph->nodes[node].operand[k]] = NSFD_NO_NODE;
    return image;
}

static void take_images(nsfd_node *image, nsfd_node *nodes, int32_t count) {
    for (int32_t i = 0; i < count; i++)
        nodes[i] = image[nodes[i]];
    free(image);
}

/* Finds the steep nodes, and those whose order the tangents of these will ask for. */
static void find_traits(const nsfd_motion *m, nsfd_node last) {
    const nsfd_vertex *nodes = m->graph->nodes;
    uint8_t *traits = m->traits;
    for (nsfd_node node = NSFD_ONE; node <= last; node++) {
        const nsfd_node *operand = nodes[node].operand;
        if (m->tangent[node] != NSFD_NO_NODE) {
            traits[node] = m->tangent[node] == NSFD_ZERO ? 0 : NSFD_MOVES;
            continue;
        }
        traits[node] = traits[operand[0]] | traits[operand[1]] | traits[operand[2]];
        if (nsfd_is_root(nodes[node].op) && traits[operand[0]])
            traits[node] |= NSFD_STEEP;
    }
    for (nsfd_node node = last; node > NSFD_ONE; node--) {
        if (traits[node] & NSFD_STEEP && nodes[node].op != NSFD_ADD && nodes[node].op != NSFD_SUB)
            traits[node] |= NSFD_NEEDS_ORDER;
        for (int k = 0; traits[node] & NSFD_NEEDS_ORDER && k < 3; k++)
            if (traits[nodes[node].operand[k]])
                traits[nodes[node].operand[k]] |= NSFD_NEEDS_ORDER;
    }
}

static void sweep(const nsfd_motion *m, nsfd_node last) {
    nsfd_graph *g = m->graph;
    nsfd_node still = m->traits ? nsfd_constant(g, INFINITY) : NSFD_ZERO;
    for (nsfd_node node = 0; node <= last; node++) {
        bool is_given = m->tangent[node] != NSFD_NO_NODE;
        if (m->traits && !(m->traits[node] & NSFD_NEEDS_ORDER))
            m->order[node] = still;
        else if (m->traits && is_given)
            m->order[node] = nsfd_select(g, m->tangent[node], NSFD_ONE, still);
        else if (m->traits)
            m->order[node] = nsfd_order_of(m, node);
        if (!is_given)
            m->tangent[node] = nsfd_tangent_of(m, node);
    }
}

/* A new array with the tangent of each node that the roots depend on; NULL if memory is out. */
static nsfd_node *tangents_under(nsfd_graph *graph, nsfd_side side, const nsfd_node *slots,
                                 const nsfd_node *tangents, int32_t moving, const nsfd_node *roots,
                                 int32_t count) {
    nsfd_node last;
    nsfd_motion m = {
        .graph = graph, .side = side, .tangent = mark_needed(graph, roots, count, &last)};
    if (!m.tangent)
        return NULL;
    m.tangent[NSFD_ZERO] = NSFD_ZERO;
    for (int32_t k = 0; k < moving; k++)
        if (slots[k] <= last)
            m.tangent[slots[k]] = tangents[k];
    if (graph->has_roots) {
        m.order = NSFD_NEW(nsfd_node, last + 1);
        m.traits = NSFD_NEW(uint8_t, last + 1);
    }
    if (graph->has_roots && !(m.order && m.traits)) {
        nsfd_graph_fail(graph, NSFD_NO_MEMORY);
        free(m.tangent);
        m.tangent = NULL;
    } else {
        if (m.traits)
            find_traits(&m, last);
        sweep(&m, last);
    }
    free(m.order);
    free(m.traits);
    return m.tangent;
}

void nsfd_linearise(nsfd_graph *graph, nsfd_side side, const nsfd_node *slots,
                    const nsfd_node *tangents, int32_t moving, nsfd_node *nodes, int32_t count) {
    nsfd_node *images = tangents_under(graph, side, slots, tangents, moving, nodes, count);
    if (images)
        take_images(images, nodes, count);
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
    nsfd_node last, *kinks = mark_needed(graph, nodes, count, &last);
    int32_t kink_count = 0, period = graph->states ? graph->states : moving;
    for (nsfd_node node = 0; kinks && node <= last; node++)
        if (kinks[node] && is_kink(graph->nodes[node].op))
            kinks[kink_count++] = node;
    nsfd_node *tangents = kink_count ? NSFD_NEW(nsfd_node, moving) : NULL;
    if (tangents) {
        for (int32_t k = 0; k < moving; k++)
            tangents[k] = nsfd_constant(graph, 1 / (k % period + pi));
        side.probe = tangents_under(graph, side, slots, tangents, moving, kinks, kink_count);
    } else if (kink_count) {
        nsfd_graph_fail(graph, NSFD_NO_MEMORY);
    }
    free(tangents);
    free(kinks);
    return side;
}

void nsfd_substitute(nsfd_graph *graph, nsfd_node time, const nsfd_node *state, nsfd_node *nodes,
                     int32_t count) {
    nsfd_node last, *image = mark_needed(graph, nodes, count, &last);
    if (!image)
        return;
    nsfd_node first_state = nsfd_state(graph, 0);
    for (nsfd_node node = 0; node <= last; node++) {
        if (!image[node])
            continue;
        const nsfd_vertex vertex = graph->nodes[node];
        if (node == nsfd_time(graph))
            image[node] = time;
        else if (state && node >= first_state && node < nsfd_time(graph))
            image[node] = state[node - first_state];
        else if (vertex.op >= NSFD_CONSTANT || vertex.level < NSFD_PER_STEP)
            image[node] = node;
        else
            image[node] = nsfd_apply(graph, (nsfd_op)vertex.op, image[vertex.operand[0]],
                                     image[vertex.operand[1]], image[vertex.operand[2]]);
    }
    take_images(image, nodes, count);
}
