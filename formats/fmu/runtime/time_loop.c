/* The time loop of co-simulation: steps with error control, which end at each event.
 *
 * A step ends at the next breakpoint of a signal at the latest. If a condition has risen within it,
 * the step is taken again with other lengths, until it ends just beyond the crossing.
 *
 * Model exchange uses the same loop without the events, to check the importer's steps.
 */

#include "unit.h"

/* In s. After an event the steps begin at most with this length, and then grow. */
static const double FIRST_STEP = 1e-2;

/* The usual limits on a change of the step, and the factor by which it aims below the tolerance. */
static const double MOST_GROWTH = 5, MOST_SHRINKING = 0.2, SAFETY = 0.9;

/* The error estimate grows with the step to this power. */
static const double ERROR_ORDER = 4;

/* In s. A valve that slams shut stops its flow within picoseconds, but nothing needs this. */
static const double SHORTEST_STEP = 1e-25;

/* The run is stuck if so many attempts cover less than this fraction of a communication step. */
static const int PATIENCE = 20000;
static const double LEAST_PROGRESS = 1e-4;

/* A condition may hold only briefly, so a model with any takes at least so many steps in all. */
static const double LEAST_STEPS_IF_WATCHING = 200;

/* A peak of a margin may differ from its parabola by so many times what the stages do. If it may
 * pass zero, the step is halved, but not without end: the margin may only touch zero. */
static const double PEAK_SAFETY = 4;
static const int MAX_HALVINGS = 10;

static const int MAX_ROOT_ITERATIONS = 200;

enum { MIDDLE = 1, END = N_STAGES - 1 }; /* the stages at half of a step, and at its end */

/* Everything that happens at one instant, in the order of `simulate`. */
bool handle_events(Unit *unit) {
    choose_pieces(&unit->state);
    return apply_inputs(unit) && settle_events(unit) && check_limits(unit);
}

/* Begins again after a discontinuity. */
static bool restart(Unit *unit) {
    State *state = &unit->state;
    if (!read_values(unit, FIRST_RATE, N_X, state->rate)) return false;
    for (int i = 0; i < N_X; i++) state->rate[i] /= NOMINAL[i];
    CLEAR(state->trend);
    state->step = state->step > 0 ? fmin(state->step, FIRST_STEP) : FIRST_STEP;
    state->has_rate = true;
    follow_branch(unit);
    return true;
}

static double longest_step(const State *state) {
    if (N_CONDITIONS == 0 || state->span == 0) return LONGEST_STEP;
    return fmin(LONGEST_STEP, state->span / LEAST_STEPS_IF_WATCHING);
}

/* Whether condition k is the same at both ends of the latest step, but may differ between them.
 * A stage shows that, or the parabola through the margins at the ends and in the middle. */
static bool may_change_unseen(Unit *unit, int k) {
    double(*margins)[N_CONDITIONS + 1] = unit->step.indicators;
    double first = margins[0][k], middle = margins[MIDDLE][k], last = margins[END][k];
    if (first * last < 0) return false;
    double curvature = 2 * (first - 2 * middle + last), slope = last - first - curvature;
    double uncertainty = 0;
    for (int i = 1; i < END; i++) {
        double s = STAGE_TIMES[i], on_parabola = first + s * (slope + s * curvature);
        if (first * margins[i][k] < 0) return true;
        uncertainty = fmax(uncertainty, PEAK_SAFETY * fabs(margins[i][k] - on_parabola));
    }
    if (first * curvature <= 0) return false; /* it bends away from zero */
    double vertex = -slope / (2 * curvature), peak = first + slope * vertex / 2;
    return vertex > 0 && vertex < 1 && (first * peak < 0 || fabs(peak) < uncertainty);
}

static bool may_hide_event(Unit *unit) {
    for (int i = 0; i < N_STAGES; i++)
        read_indicators(unit, &unit->step.stages[i], unit->step.indicators[i]);
    for (int k = 0; k < N_CONDITIONS; k++)
        if (may_change_unseen(unit, k)) return true;
    return false;
}

/* At one stage, the largest indicator of the conditions that `has_risen` marks. */
static double rising_margin(Unit *unit, int stage) {
    double largest = -INFINITY;
    read_indicators(unit, &unit->step.stages[stage], unit->indicators);
    for (int k = 0; k < N_CONDITIONS; k++)
        if (unit->has_risen[k]) largest = fmax(largest, unit->indicators[k]);
    return largest;
}

/* If a condition rises in the latest step of length h, replaces that by the step which ends just
 * beyond the crossing (the Illinois method). Gives the length, or 0 if a step has failed. */
static double shorten_to_crossing(Unit *unit, double h) {
    read_indicators(unit, &unit->step.stages[END], unit->indicators);
    for (int k = 0; k < N_CONDITIONS; k++)
        unit->has_risen[k] = unit->indicators[k] > 0 && !unit->state.holds[k];
    double low = 0, high = h, at_high = rising_margin(unit, END);
    if (at_high < 0) return h;

    double at_low = rising_margin(unit, 0), width = time_resolution(present_time(unit) + h);
    double latest = h;
    for (int k = 0; k < MAX_ROOT_ITERATIONS && high - low > width; k++) {
        /* Every third try is a bisection, for a margin that is not continuous. */
        double fraction = k % 3 == 2 || at_low > 0 ? 0.5 : at_low / (at_low - at_high);
        double trial = fmin(fmax(low + fraction * (high - low), low + width / 2), high - width / 2);
        if (isinf(attempt_step(unit, trial))) return 0;
        double margin = rising_margin(unit, END);
        if (margin > 0) {
            if (latest == high) at_low /= 2;
            high = trial, at_high = margin;
        } else {
            if (latest == low) at_high /= 2;
            low = trial, at_low = margin;
        }
        latest = trial;
    }
    return latest == high || !isinf(attempt_step(unit, high)) ? high : 0;
}

/* Makes sure that the latest step passes no event. Gives its length then, or 0 if that fails. */
static double shorten_to_event(Unit *unit, double h) {
    if (N_CONDITIONS == 0) return h;
    for (int k = 0; k < MAX_HALVINGS && may_hide_event(unit); k++) {
        h /= 2;
        if (isinf(attempt_step(unit, h))) return 0;
    }
    return shorten_to_crossing(unit, h);
}

static void accept_step(Unit *unit, double h) {
    State *state = &unit->state;
    const Point *end = &unit->step.stages[END];
    for (int i = 0; i < N_Y; i++) state->trend[i] = (end->y[i] - state->point.y[i]) / h;
    state->point = *end;
    COPY(state->rate, unit->step.rates[END], N_X);
    mark_changed(unit);
}

/* Tries one step towards `stop`, and chooses the length of the next. */
static bool try_step(Unit *unit, double stop, bool has_events) {
    State *state = &unit->state;
    double distance = stop - present_time(unit), planned = fmin(state->step, longest_step(state));
    /* Two equal steps are better than a long one and a tiny one. */
    double h = planned >= distance ? distance : fmin(planned, distance / 2);
    double error = attempt_step(unit, h);
    if (error <= 1 && is_on_other_branch(unit, &unit->step.stages[END])) error = INFINITY;
    double taken = error > 1 ? 0 : has_events ? shorten_to_event(unit, h) : h;
    if (error <= 1 && taken == 0) error = INFINITY;

    double factor = fmin(fmax(SAFETY * pow(error, -1 / ERROR_ORDER), MOST_SHRINKING), MOST_GROWTH);
    /* A step that was cut short by `stop` says little against the planned length. */
    state->step = factor >= 1 ? fmax(factor * h, planned) : factor * h;
    if (taken == 0) {
        if (isinf(error)) CLEAR(state->trend);
        return true;
    }
    accept_step(unit, taken);
    if (taken == distance) set_time(state, stop, state->point.known);
    bool is_smooth = N_CONDITIONS == 0 && taken < distance;
    return !has_events || is_smooth || handle_events(unit);
}

static bool report_stuck(Unit *unit) {
    return fail(unit,
                "At t = %.8g s the integrator cannot go on, because of '%s'. Look for an equation "
                "that has no solution there, that gives NaN, or that jumps without an event.%s",
                present_time(unit), UNKNOWN_NAMES[unit->culprit], FEEDBACK_ADVICE);
}

static bool integrate(Unit *unit, double end, bool has_events) {
    State *state = &unit->state;
    double checkpoint = present_time(unit), least_progress = LEAST_PROGRESS * (end - checkpoint);
    for (int attempts = 1; present_time(unit) < end; attempts++) {
        if (end - present_time(unit) <= time_resolution(end)) {
            set_time(state, end, state->point.known);
            mark_changed(unit);
            return !has_events || handle_events(unit);
        }
        if (!state->has_rate && !restart(unit)) return false;
        double stop = has_events ? fmin(end, next_breakpoint(state)) : end;
        if (!try_step(unit, stop, has_events)) return false;
        if (state->step < SHORTEST_STEP) return report_stuck(unit);
        if (attempts == PATIENCE) {
            if (present_time(unit) - checkpoint < least_progress) return report_stuck(unit);
            checkpoint = present_time(unit);
            attempts = 0;
        }
    }
    return true;
}

bool advance_to(Unit *unit, double end) {
    return handle_events(unit) && integrate(unit, end, true);
}

/* Integrates to the time of `guess`, as an importer does between two events: the signals keep their
 * pieces, and conditions have no effect. The first attempt is one step towards `guess`. */
bool advance_without_events(Unit *unit, const Point *guess) {
    State *state = &unit->state;
    double end = guess->known[AT_T];
    if (!restart(unit)) return false;
    state->step = end - present_time(unit);
    for (int i = 0; i < N_Y; i++) state->trend[i] = (guess->y[i] - state->point.y[i]) / state->step;
    return integrate(unit, end, false) && solve_algebraic(unit);
}
