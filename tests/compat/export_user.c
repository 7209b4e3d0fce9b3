/* A program written for the Citation's export at commit a34b81b. It returns the line that fails. */
#include <stddef.h>

#include "citation.h"

#define REQUIRE(condition)                                                                         \
    if (!(condition)) {                                                                            \
        return __LINE__;                                                                           \
    }

_Static_assert(RPMPC_OPTIMAL == 0 && RPMPC_RELAXED == 1 && RPMPC_INACCURATE == 2, "stored");
_Static_assert(RPMPC_ITERATION_LIMIT == 3 && RPMPC_BUDGET == 4 && RPMPC_BAD_INPUT == 5, "stored");
_Static_assert(CITATION_MEASUREMENTS == 4 && CITATION_REFERENCES == 3, "the arrays' layout");
_Static_assert(CITATION_INPUTS == 1 && CITATION_REFERENCE_ALTITUDE == 1, "the arrays' layout");

static citation_controller controller;
static float measured[CITATION_MEASUREMENTS], reference[CITATION_REFERENCES];
static float input[CITATION_INPUTS];

static uint32_t cycles(void)
{
    static uint32_t now;
    return now += 60000;
}

int main(void)
{
    REQUIRE(citation_self_test(&controller) == 0)
    citation_init(&controller);
    reference[CITATION_REFERENCE_ALTITUDE] = 40.0F;
    REQUIRE(citation_step(&controller, measured, reference, input) == RPMPC_OPTIMAL)
    REQUIRE(input[0] > -0.1949F && input[0] < -0.1947F)
    REQUIRE(controller.info.iterations > 0 && controller.info.tolerance_raised == 0)

    const float acting[] = {0.25F};
    REQUIRE(citation_set_input(&controller, acting) == RPMPC_OPTIMAL)
    (void)citation_step(&controller, measured, reference, input);
    REQUIRE(input[0] > -0.0121F && input[0] < -0.0119F) /* one slew limit from there */

    rpmpc_settings settings = controller.settings;
    settings.clock = cycles;
    settings.budget = 100000;
    settings.reserve = 20000;
    citation_configure(&controller, &settings);
    REQUIRE(citation_reset(&controller, acting, NULL) == RPMPC_OPTIMAL)
    reference[CITATION_REFERENCE_ALTITUDE] = 400.0F;
    REQUIRE(citation_step(&controller, measured, reference, input) == RPMPC_BUDGET)
    return 0;
}
