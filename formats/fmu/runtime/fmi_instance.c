/* The FMI functions for the life of an instance, and for copies of its state. */

#include <stdlib.h>

#include "unit.h"

/* An importer's tolerance is meant for the results, and errors add up over the steps. So a looser
 * one than the default is not used. A tighter one than this would be lost in rounding. */
static const double TIGHTEST_TOLERANCE = 1e-11;

/* The check of an importer's steps looks for faults, and not for the last digits. */
static const double TIGHTEST_CHECK = 1e-6;

static const char ERROR_CATEGORY[] = "logStatusError";

/* Whether a function may be called now. `modes` is a set of them. */
bool is_allowed(Unit *unit, const char *function, int modes) {
    if (!unit) return false;
    if (unit->state.mode & modes) return true;
    if (unit->state.mode == FAILED)
        return fail(unit, "%s cannot follow an error. Reset the unit, or set its state.", function);
    return fail(unit, "%s is not allowed in the unit's present mode.", function);
}

/* Reports a failure to the importer. After that the unit gives no more values. */
fmi3Status status_of(Unit *unit, bool is_done) {
    if (is_done) return fmi3OK;
    if (!unit) return fmi3Error;
    unit->state.mode = FAILED;
    if (unit->log) unit->log(unit->environment, fmi3Error, ERROR_CATEGORY, unit->message);
    return fmi3Error;
}

static void forget_factors(Unit *unit) { unit->has_factors = unit->has_exact_factors = false; }

const char *fmi3GetVersion(void) { return fmi3Version; }

/* The unit logs only errors, and always. */
fmi3Status fmi3SetDebugLogging(fmi3Instance instance, fmi3Boolean is_on, size_t count,
                               const fmi3String categories[]) {
    return status_of(instance, instance != NULL);
}

fmi3Status fmi3Reset(fmi3Instance instance) {
    Unit *unit = instance;
    if (!unit) return fmi3Error;
    State *state = &unit->state;
    memset(state, 0, sizeof *state);
    state->mode = INSTANTIATED;
    state->tolerance = DEFAULT_TOLERANCE;
    for (int k = 0; k < N_GIVEN; k++) state->given[k] = START_KNOWN[GIVEN[k].position];
    forget_factors(unit);
    return fmi3OK;
}

void fmi3FreeInstance(fmi3Instance instance) {
    if (instance) free_work(instance);
    free(instance);
}

static Unit *instantiate(fmi3String token, bool is_co_simulation,
                         fmi3InstanceEnvironment environment, fmi3LogMessageCallback log) {
    const char *problem = "The instantiation token is that of another unit.";
    if (token && !strcmp(token, TOKEN)) {
        Unit *unit = calloc(1, sizeof *unit);
        if (unit && allocate_work(unit)) {
            unit->is_co_simulation = is_co_simulation;
            unit->environment = environment;
            unit->log = log;
            fmi3Reset(unit);
            return unit;
        }
        fmi3FreeInstance(unit);
        problem = "There is not enough memory for the unit.";
    }
    if (log) log(environment, fmi3Error, ERROR_CATEGORY, problem);
    return NULL;
}

fmi3Instance fmi3InstantiateModelExchange(fmi3String name, fmi3String token, fmi3String resources,
                                          fmi3Boolean is_visible, fmi3Boolean is_logging,
                                          fmi3InstanceEnvironment environment,
                                          fmi3LogMessageCallback log) {
    return instantiate(token, false, environment, log);
}

fmi3Instance fmi3InstantiateCoSimulation(
    fmi3String name, fmi3String token, fmi3String resources, fmi3Boolean is_visible,
    fmi3Boolean is_logging, fmi3Boolean uses_event_mode, fmi3Boolean may_return_early,
    const fmi3ValueReference intermediate_variables[], size_t intermediate_count,
    fmi3InstanceEnvironment environment, fmi3LogMessageCallback log,
    fmi3IntermediateUpdateCallback intermediate_update) {
    if (!uses_event_mode) return instantiate(token, true, environment, log);
    if (log) log(environment, fmi3Error, ERROR_CATEGORY, "Co-simulation has no event mode here.");
    return NULL;
}

fmi3Status fmi3EnterInitializationMode(fmi3Instance instance, fmi3Boolean has_tolerance,
                                       fmi3Float64 tolerance, fmi3Float64 start_time,
                                       fmi3Boolean has_stop_time, fmi3Float64 stop_time) {
    Unit *unit = instance;
    if (!is_allowed(unit, __func__, INSTANTIATED)) return status_of(unit, false);
    if (!isfinite(start_time))
        return status_of(unit, fail(unit, "The start time is not a finite number."));
    State *state = &unit->state;
    if (has_tolerance && tolerance > 0)
        state->tolerance = fmax(fmin(tolerance, DEFAULT_TOLERANCE), TIGHTEST_TOLERANCE);
    state->check.tolerance = fmax(has_tolerance ? tolerance : 0, TIGHTEST_CHECK);
    state->start_time = start_time;
    if (has_stop_time && isfinite(stop_time)) state->span = fmax(stop_time - start_time, 0);
    state->has_start = false;
    state->mode = INITIALIZATION_MODE;
    return fmi3OK;
}

fmi3Status fmi3ExitInitializationMode(fmi3Instance instance) {
    Unit *unit = instance;
    if (!is_allowed(unit, __func__, INITIALIZATION_MODE) || !find_start(unit))
        return status_of(unit, false);
    COPY(unit->state.holds, HELD_BEFORE, N_SWITCHES);
    unit->state.mode = unit->is_co_simulation ? STEP_MODE : EVENT_MODE;
    return status_of(unit, handle_events(unit));
}

fmi3Status fmi3Terminate(fmi3Instance instance) {
    Unit *unit = instance;
    if (!is_allowed(unit, __func__, EVENT_MODE | CONTINUOUS_TIME_MODE | STEP_MODE))
        return status_of(unit, false);
    unit->state.mode = TERMINATED;
    return fmi3OK;
}

fmi3Status fmi3GetFMUState(fmi3Instance instance, fmi3FMUState *copy) {
    Unit *unit = instance;
    if (!is_allowed(unit, __func__, ~FAILED)) return status_of(unit, false);
    if (!*copy) *copy = malloc(sizeof(State));
    if (!*copy) return status_of(unit, fail(unit, "There is not enough memory for the state."));
    memcpy(*copy, &unit->state, sizeof(State));
    forget_factors(unit); /* so that the run goes on exactly as it will from the copy */
    return fmi3OK;
}

fmi3Status fmi3SetFMUState(fmi3Instance instance, fmi3FMUState copy) {
    Unit *unit = instance;
    if (!unit) return fmi3Error;
    if (!copy) return status_of(unit, fail(unit, "%s was given no state.", __func__));
    memcpy(&unit->state, copy, sizeof(State));
    forget_factors(unit);
    return fmi3OK;
}

fmi3Status fmi3FreeFMUState(fmi3Instance instance, fmi3FMUState *copy) {
    if (!copy) return fmi3OK;
    free(*copy);
    *copy = NULL;
    return fmi3OK;
}

/* A serialised state is the unit's token, and then the bytes of the state. */
static size_t serialised_size(void) { return strlen(TOKEN) + sizeof(State); }

fmi3Status fmi3SerializedFMUStateSize(fmi3Instance instance, fmi3FMUState copy, size_t *size) {
    *size = serialised_size();
    return fmi3OK;
}

fmi3Status fmi3SerializeFMUState(fmi3Instance instance, fmi3FMUState copy, fmi3Byte bytes[],
                                 size_t size) {
    if (!instance) return fmi3Error;
    if (!copy || size < serialised_size())
        return status_of(instance, fail(instance, "%s needs a state, and room for it.", __func__));
    memcpy(bytes, TOKEN, strlen(TOKEN));
    memcpy(bytes + strlen(TOKEN), copy, sizeof(State));
    return fmi3OK;
}

fmi3Status fmi3DeserializeFMUState(fmi3Instance instance, const fmi3Byte bytes[], size_t size,
                                   fmi3FMUState *copy) {
    Unit *unit = instance;
    if (!unit) return fmi3Error;
    if (size != serialised_size() || memcmp(bytes, TOKEN, strlen(TOKEN)))
        return status_of(unit, fail(unit, "These bytes are not a state of this unit."));
    *copy = malloc(sizeof(State));
    if (!*copy) return status_of(unit, fail(unit, "There is not enough memory for the state."));
    memcpy(*copy, bytes + strlen(TOKEN), sizeof(State));
    return fmi3OK;
}
