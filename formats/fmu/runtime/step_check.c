/* The check of the importer's steps, in model exchange.
 *
 * An integrator such as CVODE keeps its Jacobian for many steps. One from when a valve was shut
 * makes every Newton correction tiny once the valve has opened. That passes for convergence and for
 * a small error, and the flow drifts. The leak of a shut valve is a second trouble: it is below the
 * importer's tolerance, but decides the pressure behind the valve.
 *
 * So the unit repeats each step with its own integrator. That gives a *reference* solution from the
 * last event on, against which even a slow drift shows. At each event the importer *restarts*, with
 * a new Jacobian.
 *
 * - Importers read the event indicators after each step. If the states are far from the reference
 *   then, the last indicator crosses zero within that step.
 * - At a completed step, where importers read the outputs, the test is tighter and includes those.
 *   If it fails, the states jump to the reference, and the unit asks for an event.
 *
 * The unit knows its inputs only at the ends of a step. If they differ, it repeats the step with
 * each, and the reference follows the importer between the two results. Such a reference is not
 * exact, so the states do not jump to it. The importer has to take a wrong step again instead.
 */

#include "unit.h"

/* At a completed step, a value may be off by so many relative and absolute tolerances. Importers
 * test the mean error of all states in one step, so a single value is often off by several. */
static const double RELATIVE_ALLOWANCE = 100, ABSOLUTE_ALLOWANCE = 10;

/* Between completed steps it may be off by so many allowances, since it is corrected later. */
static const double FAR = 10;

/* CVODE fails if a very stiff state is off: its error then stays the same in a shorter step, and it
 * shortens a step only some 1e5 times. So such a state may be off by less. It counts as very stiff
 * if the error of its rate, over one step, is so many allowances. */
static const double FAR_IF_STIFF = 0.1, STIFF_ERROR = 3e3;

/* An event cannot be at the very beginning of a step, so this fraction of a dropped one is kept. */
static const double KEPT_FRACTION = 1e-6;

/* FMPy gives up after 500 steps without an output or an event, so it gets an event before that. */
static const int MAX_STEPS = 400;

/* The importer is stuck if so many restarts in a row cover less than this fraction of the run. */
static const int PATIENCE = 200;
static const double LEAST_PROGRESS = 1e-3;

static double time_of(const Point *point) { return point->known[AT_T]; }

/* Comparisons of the present point with another one */

static bool has_inputs_of(const Unit *unit, const Point *other) {
    return !memcmp(unit->state.point.known + AT_U, other->known + AT_U, N_INPUTS * sizeof(double));
}

static double allowance(const Unit *unit, double value, double absolute_tolerance) {
    return unit->state.check.tolerance *
           (RELATIVE_ALLOWANCE * fabs(value) + ABSOLUTE_ALLOWANCE * absolute_tolerance);
}

/* The largest difference of a state, as a multiple of its allowance. */
static double state_error(Unit *unit, const Point *other) {
    double largest = 0;
    for (int i = 0; i < N_X; i++) {
        double difference = fabs(unit->state.point.y[i] - other->y[i]);
        double error = difference / allowance(unit, other->y[i], ABSOLUTE_TOLERANCE[i]);
        if (error > largest) {
            largest = error;
            unit->culprit = i;
        }
    }
    return largest;
}

/* The same for the outputs. */
static double output_error(Unit *unit, const Point *other) {
    double *outputs = unit->outputs, *others = unit->repetition.outputs, largest = 0;
    evaluate(unit, OUTPUTS, &unit->state.point, NULL, outputs);
    evaluate(unit, OUTPUTS, other, NULL, others);
    for (int k = 0; k < N_OUTPUTS; k++) {
        double difference = fabs(outputs[k] - others[k]);
        largest = fmax(largest, difference / allowance(unit, others[k], OUTPUT_TOLERANCE[k]));
    }
    return largest;
}

/* Whether a very stiff state is off, after a step of length h. */
static bool is_stiff_state_off(Unit *unit, const Point *other, double h) {
    const Point *present = &unit->state.point;
    double *rates = unit->dynamics, *other_rates = unit->repetition.dynamics;
    evaluate(unit, DYNAMICS, present, NULL, rates);
    evaluate(unit, DYNAMICS, other, NULL, other_rates);
    for (int i = 0; i < N_X; i++) {
        double allowed = allowance(unit, other->y[i], ABSOLUTE_TOLERANCE[i]);
        bool is_stiff = h * fabs(rates[i] - other_rates[i]) > STIFF_ERROR * allowed;
        if (is_stiff && fabs(present->y[i] - other->y[i]) > FAR_IF_STIFF * allowed) return true;
    }
    return false;
}

/* The reference solution */

/* Integrates from `start` to the present time, with the inputs of the point `inputs`. The unit's
 * state stays as it is. */
static bool repeat_step(Unit *unit, const Point *start, const Point *inputs, Point *end) {
    State *state = &unit->state, *saved = &unit->repetition.saved_state;
    *saved = *state;
    COPY(state->given, inputs->known + AT_U, N_INPUTS);
    state->point = *start;
    COPY(state->point.known + AT_U, state->given, N_INPUTS);
    mark_changed(unit);
    bool is_done = advance_without_events(unit, &saved->point);
    *end = state->point;
    *state = *saved;
    unit->has_exact_factors = false;
    return is_done;
}

/* Continues the reference from `start` to the present time, into `repetition.reference`. The end of
 * the step with the present inputs is left in `repetition.end`. */
static bool continue_reference(Unit *unit, const Point *start) {
    const Point *present = &unit->state.point;
    Point *end = &unit->repetition.end, *reference = &unit->repetition.reference;
    if (!repeat_step(unit, start, present, end)) return false;
    *reference = *end;
    if (has_inputs_of(unit, start)) return true;

    Point *other_end = &unit->repetition.end_with_old_inputs;
    if (!repeat_step(unit, start, start, other_end)) return false;
    for (int i = 0; i < N_X; i++) {
        double low = fmin(end->y[i], other_end->y[i]), high = fmax(end->y[i], other_end->y[i]);
        reference->y[i] = fmin(fmax(present->y[i], low), high);
    }
    return true;
}

/* To be called at the end of each event. The reference begins at the present point. */
void begin_checks(Unit *unit) {
    StepCheck *check = &unit->state.check;
    check->previous = check->latest = unit->state.point;
    check->restart_time = INFINITY;
    check->is_first_step = true;
    check->steps = 0;
}

/* The test after each step */

/* Either takes the reference on to the present time, or sets the `restart_time`. */
static void check_new_step(Unit *unit) {
    StepCheck *check = &unit->state.check;
    const Point *reference = &unit->repetition.reference;
    double t = present_time(unit), start = time_of(&check->latest);
    if (++check->steps >= MAX_STEPS) check->restart_time = t;
    if (t - start <= time_resolution(t)) return;

    bool has_reference = continue_reference(unit, &check->latest);
    bool is_near = has_reference && state_error(unit, reference) <= FAR;
    check->culprit = unit->culprit;
    bool are_inputs_constant = has_inputs_of(unit, &check->latest);
    if (is_near && are_inputs_constant) is_near = !is_stiff_state_off(unit, reference, t - start);
    if (is_near) {
        if (check->restart_time == t) return;
        check->previous = check->latest;
        check->latest = *reference;
        check->is_first_step = false;
        return;
    }
    /* A jump at the step's end makes up for it, unless the step has hidden an event. Otherwise the
     * step is dropped; but not the first after an event, which would be the same again. */
    bool can_jump = has_reference && are_inputs_constant && !has_condition_changed(unit, reference);
    double just_after_start = start + fmax(KEPT_FRACTION * (t - start), time_resolution(t));
    check->restart_time = can_jump || check->is_first_step ? t : just_after_start;
}

/* The last event indicator. It is -1 up to the latest step that was right. If a restart is due, it
 * rises from there on a straight line, so that the importer finds its zero at once. */
double restart_indicator(Unit *unit) {
    StepCheck *check = &unit->state.check;
    double t = present_time(unit);
    if (N_X == 0 || unit->state.mode != CONTINUOUS_TIME_MODE) return -1;
    if (isinf(check->restart_time) && t > time_of(&check->latest)) check_new_step(unit);
    if (isinf(check->restart_time)) return -1;
    double value = (t - check->restart_time) / (check->restart_time - time_of(&check->latest));
    return value == 0 ? LEAST_INDICATOR : value;
}

/* The test at a completed step */

/* Counts the restarts since the importer last completed a step by itself. Fails if it is stuck. */
static bool check_progress(Unit *unit, bool is_restart) {
    State *state = &unit->state;
    StepCheck *check = &state->check;
    double t = present_time(unit), span = fmax(state->span, t - state->start_time);
    check->restarts = is_restart ? check->restarts % PATIENCE + 1 : 0;
    if (check->restarts == 1) check->first_restart_time = t;
    if (check->restarts < PATIENCE || t - check->first_restart_time > LEAST_PROGRESS * span)
        return true;
    return fail(unit,
                "At t = %.8g s the importer's integrator cannot follow '%s': its steps are wrong, "
                "or far too short. A shut valve with a very small `leakage` can cause that. Use "
                "co-simulation, or an integrator for stiff equations with a tolerance of %g.",
                t, UNKNOWN_NAMES[check->culprit], DEFAULT_TOLERANCE);
}

/* Checks the step that ends at the present point, and corrects the states if it is wrong. */
bool check_completed_step(Unit *unit, bool *needs_event) {
    StepCheck *check = &unit->state.check;
    const Point *reference = &unit->repetition.reference, *end = &unit->repetition.end;
    double t = present_time(unit);
    *needs_event = t >= check->restart_time;
    check->steps = 0;
    if (!check_progress(unit, *needs_event)) return false;

    /* The importer may have gone back into its latest step, to an event or an output. */
    const Point *start = t > time_of(&check->latest) ? &check->latest : &check->previous;
    if (N_X == 0 || t <= time_of(start)) return true;
    if (!continue_reference(unit, start)) return false;
    if (state_error(unit, reference) > 1) *needs_event = true;

    /* If an input has changed, only a jump that is too small to matter may mend the outputs. */
    bool can_jump = has_inputs_of(unit, start) || state_error(unit, end) <= 1;
    if (can_jump && (*needs_event || output_error(unit, end) > 1)) {
        COPY(unit->state.point.y, end->y, N_Y);
        mark_changed(unit);
        *needs_event = true;
    }
    check->previous = check->latest = *reference;
    check->restart_time = INFINITY;
    return true;
}
