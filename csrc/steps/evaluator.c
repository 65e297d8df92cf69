#include "steps/evaluator.h"

#include "array.h"

nsfd_status nsfd_evaluator_init(nsfd_evaluator *evaluator, nsfd_graph *graph,
                                const nsfd_node *nodes, int32_t count) {
    *evaluator = (nsfd_evaluator){.inputs = graph->parameters + graph->states + 1,
                                  .outputs = count,
                                  .first_output = graph->slots};
    nsfd_assignment outputs = {0};
    for (int32_t i = 0; i < count; i++)
        nsfd_assign(graph, &outputs, nsfd_new_slot(graph, NSFD_PER_STEP), nodes[i]);
    nsfd_status status = nsfd_lower(graph, &outputs, 1, &evaluator->program);
    free(outputs.settings);
    return status;
}
