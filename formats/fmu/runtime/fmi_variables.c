/* The FMI functions that get and set variables, and that give their derivatives. */

#include "unit.h"

enum { BEFORE_THE_RUN = INSTANTIATED | INITIALIZATION_MODE };

/* Brings the present point up to date with all that the importer has set. */
bool update_point(Unit *unit) {
    if (unit->state.mode & BEFORE_THE_RUN) return find_start(unit);
    return apply_inputs(unit) && solve_algebraic(unit);
}

/* Which of the unit's arrays have been computed for the present point. */
typedef struct {
    bool point, dynamics, outputs, indicators;
} Computed;

/* Gives true the first time. */
static bool is_needed(bool *is_computed) {
    bool was_computed = *is_computed;
    *is_computed = true;
    return !was_computed;
}

static bool read_value(Unit *unit, fmi3ValueReference reference, Computed *computed,
                       double *value) {
    const State *state = &unit->state;
    if (reference >= N_VARIABLES) return fail(unit, "There is no value reference %u.", reference);
    int k = (int)reference;
    if (k < FIRST_STATE) {
        double t = state->mode & BEFORE_THE_RUN ? state->start_time : present_time(unit);
        *value = k == TIME_REFERENCE ? t : state->given[k - FIRST_INPUT];
        return true;
    }
    if (is_needed(&computed->point) && !update_point(unit)) return false;
    if (k < FIRST_RATE) {
        *value = state->point.y[k - FIRST_STATE] * NOMINAL[k - FIRST_STATE];
    } else if (k < FIRST_OUTPUT) {
        if (is_needed(&computed->dynamics))
            evaluate(unit, DYNAMICS, &state->point, NULL, unit->dynamics);
        *value = unit->dynamics[k - FIRST_RATE] * NOMINAL[k - FIRST_RATE];
    } else if (k < FIRST_INDICATOR) {
        if (is_needed(&computed->outputs))
            evaluate(unit, OUTPUTS, &state->point, NULL, unit->outputs);
        *value = unit->outputs[k - FIRST_OUTPUT];
    } else if (k == RESTART_INDICATOR) {
        *value = restart_indicator(unit);
        *computed = (Computed){0}; /* the check has used the same arrays */
    } else {
        if (is_needed(&computed->indicators))
            read_indicators(unit, &state->point, unit->indicators);
        *value = unit->indicators[k - FIRST_INDICATOR];
    }
    return isfinite(*value) ||
           fail(unit,
                "At t = %.8g s '%s' is not a finite number. Look for a division by zero, or for a "
                "root or a logarithm of a negative number.",
                present_time(unit), VARIABLE_NAMES[k]);
}

/* The variables with consecutive value references. */
bool read_values(Unit *unit, int first_reference, size_t count, double *values) {
    Computed computed = {0};
    for (size_t k = 0; k < count; k++)
        if (!read_value(unit, (fmi3ValueReference)(first_reference + k), &computed, &values[k]))
            return false;
    return true;
}

static bool has_one_value_each(Unit *unit, size_t references, size_t values) {
    return references == values || fail(unit, "Each variable of this unit has exactly one value.");
}

fmi3Status fmi3GetFloat64(fmi3Instance instance, const fmi3ValueReference references[],
                          size_t count, fmi3Float64 values[], size_t value_count) {
    Unit *unit = instance;
    Computed computed = {0};
    bool is_done = is_allowed(unit, __func__, ~FAILED) &&
                   has_one_value_each(unit, count, value_count);
    for (size_t k = 0; is_done && k < count; k++)
        is_done = read_value(unit, references[k], &computed, &values[k]);
    return status_of(unit, is_done);
}

static bool write_given(Unit *unit, int k, double value) {
    State *state = &unit->state;
    const Given *given = &GIVEN[k];
    const char *name = VARIABLE_NAMES[FIRST_INPUT + k];
    if (value == state->given[k]) return true;
    if (value < given->lower || value > given->upper)
        return fail(unit, "'%s' cannot be %.8g: the model is valid only from %.6g to %.6g.", name,
                    value, given->lower, given->upper);
    if (state->mode & BEFORE_THE_RUN) {
        state->has_start = false;
    } else if (k >= N_INPUTS) {
        return fail(unit, "The parameter '%s' can be set only before the run.", name);
    } else if (state->mode == CONTINUOUS_TIME_MODE) {
        if (given->is_discrete)
            return fail(unit, "The input '%s' is discrete. Change it in event mode.", name);
        state->point.known[given->position] = value;
        mark_changed(unit);
    }
    state->given[k] = value;
    return true;
}

static bool write_state(Unit *unit, int i, double value) {
    State *state = &unit->state;
    if (state->mode & BEFORE_THE_RUN) {
        state->is_start_given[i] = true;
        state->given_start[i] = value / NOMINAL[i];
        state->has_start = false;
    } else if (state->mode == CONTINUOUS_TIME_MODE) {
        state->point.y[i] = value / NOMINAL[i];
        mark_changed(unit);
    } else {
        return fail(unit, "The state '%s' can be set only before the run.", UNKNOWN_NAMES[i]);
    }
    return true;
}

static bool write_value(Unit *unit, fmi3ValueReference reference, double value) {
    if (reference >= N_VARIABLES) return fail(unit, "There is no value reference %u.", reference);
    int k = (int)reference;
    if (k == TIME_REFERENCE || k >= FIRST_RATE)
        return fail(unit, "'%s' is no input, parameter or state, so it cannot be set.",
                    VARIABLE_NAMES[k]);
    if (!isfinite(value)) return fail(unit, "'%s' must be a finite number.", VARIABLE_NAMES[k]);
    if (k < FIRST_STATE) return write_given(unit, k - FIRST_INPUT, value);
    return write_state(unit, k - FIRST_STATE, value);
}

fmi3Status fmi3SetFloat64(fmi3Instance instance, const fmi3ValueReference references[],
                          size_t count, const fmi3Float64 values[], size_t value_count) {
    Unit *unit = instance;
    bool is_done = is_allowed(unit, __func__, ~(FAILED | TERMINATED)) &&
                   has_one_value_each(unit, count, value_count);
    for (size_t k = 0; is_done && k < count; k++)
        is_done = write_value(unit, references[k], values[k]);
    return status_of(unit, is_done);
}

static bool set_direction(Unit *unit, const fmi3ValueReference knowns[], size_t count,
                          const double seed[]) {
    memset(&unit->direction, 0, sizeof unit->direction);
    for (size_t j = 0; j < count; j++) {
        if (knowns[j] < FIRST_INPUT || knowns[j] >= FIRST_RATE)
            return fail(unit, "Derivatives are by states, inputs and parameters only.");
        int k = (int)knowns[j];
        if (k < FIRST_STATE)
            unit->direction.known[GIVEN[k - FIRST_INPUT].position] += seed[j];
        else
            unit->direction.y[k - FIRST_STATE] += seed[j] / NOMINAL[k - FIRST_STATE];
    }
    return true;
}

/* The tangent along the direction, in which z follows so that g stays zero. */
static bool find_total_tangent(Unit *unit) {
    double *z_change = unit->newton.step;
    if (!factorise_exactly(unit)) return false;
    evaluate_tangent(unit, &unit->state.point);
    if (N_Z == 0) return true;
    for (int i = 0; i < N_Y; i++) z_change[i] = i < N_X ? 0 : -unit->tangent[i];
    lu_solve(unit->algebraic_lu, z_change);
    COPY(unit->direction.y + N_X, z_change + N_X, N_Z);
    evaluate_tangent(unit, &unit->state.point);
    return true;
}

static bool read_tangent(Unit *unit, fmi3ValueReference reference, double *value) {
    if (reference < FIRST_STATE || reference >= FIRST_INDICATOR)
        return fail(unit, "Derivatives are of states, their rates and outputs only.");
    int k = (int)reference;
    if (k < FIRST_RATE)
        *value = unit->direction.y[k - FIRST_STATE] * NOMINAL[k - FIRST_STATE];
    else if (k < FIRST_OUTPUT)
        *value = unit->tangent[k - FIRST_RATE] * NOMINAL[k - FIRST_RATE];
    else
        *value = unit->tangent[AT_OUTPUTS + k - FIRST_OUTPUT];
    return isfinite(*value) || fail(unit, "At t = %.8g s '%s' has no finite derivative.",
                                    present_time(unit), VARIABLE_NAMES[k]);
}

/* In initialization mode the standard asks for derivatives of the start, which the unit lacks. */
fmi3Status fmi3GetDirectionalDerivative(fmi3Instance instance, const fmi3ValueReference unknowns[],
                                        size_t unknown_count, const fmi3ValueReference knowns[],
                                        size_t known_count, const fmi3Float64 seed[],
                                        size_t seed_count, fmi3Float64 sensitivity[],
                                        size_t sensitivity_count) {
    Unit *unit = instance;
    bool is_done = is_allowed(unit, __func__, ~(FAILED | BEFORE_THE_RUN)) &&
                   has_one_value_each(unit, known_count, seed_count) &&
                   has_one_value_each(unit, unknown_count, sensitivity_count) &&
                   update_point(unit) && /* first, since a jump uses the direction too */
                   set_direction(unit, knowns, known_count, seed) && find_total_tangent(unit);
    for (size_t k = 0; is_done && k < unknown_count; k++)
        is_done = read_tangent(unit, unknowns[k], &sensitivity[k]);
    return status_of(unit, is_done);
}
