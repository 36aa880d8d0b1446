/* The FMI functions of model exchange, in which the importer integrates.
 *
 * The breakpoints of the signals are time events. Conditions and limits are state events, and so
 * is the restart after a wrong step; see step_check.c.
 */

#include "unit.h"

enum { RUNNING = EVENT_MODE | CONTINUOUS_TIME_MODE, READABLE = ~(INSTANTIATED | FAILED) };

static bool has_length(Unit *unit, size_t length, size_t expected) {
    return length == expected ||
           fail(unit, "The array has %d entries, but needs %d.", (int)length, (int)expected);
}

/* Reads at a point that the importer's integrator may merely be trying. If that fails, the values
 * are NaN and the status asks for a shorter step. */
static fmi3Status read_at_trial_point(Unit *unit, int first_reference, size_t count,
                                      double *values) {
    if (read_values(unit, first_reference, count, values)) return fmi3OK;
    for (size_t k = 0; k < count; k++) values[k] = NAN;
    if (unit->state.mode != CONTINUOUS_TIME_MODE) return status_of(unit, false);
    if (unit->log) unit->log(unit->environment, fmi3Discard, "logStatusDiscard", unit->message);
    return fmi3Discard;
}

fmi3Status fmi3EnterEventMode(fmi3Instance instance) {
    Unit *unit = instance;
    if (!is_allowed(unit, __func__, RUNNING)) return status_of(unit, false);
    unit->state.mode = EVENT_MODE;
    return fmi3OK;
}

fmi3Status fmi3UpdateDiscreteStates(fmi3Instance instance, fmi3Boolean *needs_another_update,
                                    fmi3Boolean *terminate, fmi3Boolean *nominals_have_changed,
                                    fmi3Boolean *states_have_changed, fmi3Boolean *has_next_event,
                                    fmi3Float64 *next_event_time) {
    Unit *unit = instance;
    if (!is_allowed(unit, __func__, EVENT_MODE) || !handle_events(unit))
        return status_of(unit, false);
    double next = next_breakpoint(&unit->state);
    *needs_another_update = *terminate = *nominals_have_changed = false;
    *states_have_changed = true; /* they may have jumped earlier in this event, when one was read */
    *has_next_event = isfinite(next);
    *next_event_time = isfinite(next) ? next : 0;
    return fmi3OK;
}

fmi3Status fmi3EnterContinuousTimeMode(fmi3Instance instance) {
    Unit *unit = instance;
    if (!is_allowed(unit, __func__, EVENT_MODE) || !update_point(unit))
        return status_of(unit, false);
    unit->state.mode = CONTINUOUS_TIME_MODE;
    begin_checks(unit);
    return fmi3OK;
}

/* Asks for an event if the step was wrong, or if the importer has missed a condition's change. */
fmi3Status fmi3CompletedIntegratorStep(fmi3Instance instance, fmi3Boolean is_final,
                                       fmi3Boolean *enter_event_mode, fmi3Boolean *terminate) {
    Unit *unit = instance;
    *enter_event_mode = *terminate = false;
    bool is_done = is_allowed(unit, __func__, CONTINUOUS_TIME_MODE) && update_point(unit) &&
                   check_completed_step(unit, enter_event_mode) && update_point(unit);
    if (!is_done) return status_of(unit, false);
    if (has_condition_changed(unit, &unit->state.point)) *enter_event_mode = true;
    return fmi3OK;
}

fmi3Status fmi3SetTime(fmi3Instance instance, fmi3Float64 t) {
    Unit *unit = instance;
    if (!is_allowed(unit, __func__, RUNNING)) return status_of(unit, false);
    if (t == present_time(unit)) return fmi3OK;
    set_time(&unit->state, t, unit->state.point.known);
    mark_changed(unit);
    return fmi3OK;
}

fmi3Status fmi3SetContinuousStates(fmi3Instance instance, const fmi3Float64 x[], size_t count) {
    Unit *unit = instance;
    if (!is_allowed(unit, __func__, RUNNING) || !has_length(unit, count, N_X))
        return status_of(unit, false);
    for (int i = 0; i < N_X; i++) unit->state.point.y[i] = x[i] / NOMINAL[i];
    mark_changed(unit);
    return fmi3OK;
}

fmi3Status fmi3GetContinuousStates(fmi3Instance instance, fmi3Float64 x[], size_t count) {
    Unit *unit = instance;
    return status_of(unit, is_allowed(unit, __func__, READABLE) && has_length(unit, count, N_X) &&
                               read_values(unit, FIRST_STATE, count, x));
}

fmi3Status fmi3GetContinuousStateDerivatives(fmi3Instance instance, fmi3Float64 rates[],
                                             size_t count) {
    Unit *unit = instance;
    if (!is_allowed(unit, __func__, READABLE) || !has_length(unit, count, N_X))
        return status_of(unit, false);
    return read_at_trial_point(unit, FIRST_RATE, count, rates);
}

fmi3Status fmi3GetEventIndicators(fmi3Instance instance, fmi3Float64 indicators[], size_t count) {
    Unit *unit = instance;
    if (!is_allowed(unit, __func__, READABLE) || !has_length(unit, count, N_INDICATORS))
        return status_of(unit, false);
    return read_at_trial_point(unit, FIRST_INDICATOR, count, indicators);
}

/* Importers make their absolute tolerances of these, so they are those of the unit's integrator. */
fmi3Status fmi3GetNominalsOfContinuousStates(fmi3Instance instance, fmi3Float64 nominals[],
                                             size_t count) {
    Unit *unit = instance;
    if (!is_allowed(unit, __func__, ~FAILED) || !has_length(unit, count, N_X))
        return status_of(unit, false);
    for (int i = 0; i < N_X; i++) nominals[i] = NOMINAL[i] * ABSOLUTE_TOLERANCE[i];
    return fmi3OK;
}

fmi3Status fmi3GetNumberOfContinuousStates(fmi3Instance instance, size_t *count) {
    *count = N_X;
    return fmi3OK;
}

fmi3Status fmi3GetNumberOfEventIndicators(fmi3Instance instance, size_t *count) {
    *count = N_INDICATORS;
    return fmi3OK;
}
