/* The start of a run. It is the one that `simulate` has for the same inputs and parameters.
 *
 * The export has stored the start for the default values. For others, these are the steps of
 * heatloop's network/initialization/start_values.py:
 *
 * 1. Each state takes its declared start, which may depend on the parameters.
 * 2. A jump brings those onto the constraints.
 * 3. States that are declared `settled` move to where their rate is zero.
 * 4. Given values are met by the least change of the other states: first those from the
 *    constructors, then the initial equations, and then the starts that the importer has set.
 */

#include "unit.h"

static const int MAX_ITERATIONS = 60;

/* The states and the discrete variables are set in turn, since each may depend on the others. */
static const int MAX_ROUNDS = 20;

/* If no scaled misfit changes by more, what remains is rounding or cannot be removed. */
static const double NO_PROGRESS = 1e-10;

/* A settling state has a target of its own, so its change costs next to nothing. */
static const double SETTLING_WEIGHT = 1e-3;

typedef enum { SETTLING_STORES, STORES_WITH_INITIAL_EQUATIONS, ALL_STORES } Movable;

static bool is_given(const Unit *unit, int state) {
    return state != NONE && unit->state.is_start_given[state];
}

static bool is_active(const Unit *unit, const Target *target, int reasons) {
    if (!(target->reason & reasons)) return false;
    if (target->reason == SETTLED) return !is_given(unit, target->state);
    return target->reason != FROM_IMPORTER || is_given(unit, target->state);
}

static double value_of(const Unit *unit, const Target *target) {
    if (target->reason != FROM_IMPORTER) return target->value;
    return unit->state.given_start[target->state] * NOMINAL[target->state];
}

/* Sets the third argument of LEAST_CHANGE. */
static void set_weights(Unit *unit, int reasons, Movable movable) {
    double *can_move = unit->start.weights, *of_stores = can_move + N_X;
    double *of_targets = of_stores + N_STORES;
    for (int k = 0; k < N_STORES; k++) {
        const Store *store = &STORES[k];
        if (movable == SETTLING_STORES)
            of_stores[k] = store->settles && !is_given(unit, store->state) ? SETTLING_WEIGHT : 0;
        else
            of_stores[k] = movable == ALL_STORES || store->has_initial_equation;
        if (store->state != NONE) can_move[store->state] = of_stores[k] > 0;
    }
    for (int k = 0; k < N_TARGETS; k++) {
        const Target *target = &TARGET_LIST[k];
        double scale = target->nominal + fabs(value_of(unit, target));
        of_targets[k] = is_active(unit, target, reasons) ? 1 / scale : 0;
    }
}

/* Computes the scaled misfits, and gives the largest. The unit's `culprit` is its target. */
static double find_misfits(Unit *unit) {
    const double *weights = unit->start.weights + N_X + N_STORES;
    double *misfit = unit->start.misfit, largest = 0;
    evaluate(unit, TARGETS, &unit->state.point, NULL, misfit);
    for (int k = 0; k < N_TARGETS; k++) {
        misfit[k] = weights[k] ? weights[k] * (misfit[k] - value_of(unit, &TARGET_LIST[k])) : 0;
        double size = isnan(misfit[k]) ? INFINITY : fabs(misfit[k]);
        if (size > largest) {
            largest = size;
            unit->culprit = k;
        }
    }
    return largest;
}

static bool has_stalled(Unit *unit) {
    bool is_same = true;
    for (int k = 0; k < N_TARGETS; k++)
        is_same = is_same && fabs(unit->start.misfit[k] - unit->start.last_misfit[k]) < NO_PROGRESS;
    COPY(unit->start.last_misfit, unit->start.misfit, N_TARGETS);
    return is_same;
}

/* One Gauss-Newton step. With `by_impulse`, the other states follow as in a jump. */
static bool step_towards_targets(Unit *unit, bool by_impulse) {
    Point *point = &unit->state.point;
    double *solution = unit->start.solution, *tied = unit->jump.tied;
    evaluate(unit, LEAST_CHANGE, point, unit->start.weights, unit->start.matrix);
    if (!lu_factorise(unit->least_change_lu, unit->start.matrix)) return false;
    CLEAR(unit->start.solution);
    for (int k = 0; k < N_TARGETS; k++) solution[N_Y + N_STORES + k] = -unit->start.misfit[k];
    lu_solve(unit->least_change_lu, solution);

    evaluate(unit, TIED_STATES, point, NULL, tied);
    for (int i = 0; i < N_Y; i++) point->y[i] += solution[i];
    mark_changed(unit);
    if (!by_impulse) return solve_algebraic(unit);
    for (int k = 0; k < N_TIED; k++)
        if (TIED_IN_X[k] != NONE) tied[k] = point->y[TIED_IN_X[k]] * NOMINAL[TIED_IN_X[k]];
    return jump(unit, tied);
}

static bool no_start(Unit *unit, int target) {
    return fail(unit,
                "With these inputs and parameters, no start was found that meets %s. Look for "
                "start values that contradict them, or export the unit with these values.",
                TARGET_LIST[target].name);
}

/* Brings the targets that have one of these `reasons` to their values. A rate that nothing can
 * change may stay as it is. */
static bool meet_targets(Unit *unit, int reasons, Movable movable) {
    bool is_settling = movable == SETTLING_STORES;
    int worst = 0;
    set_weights(unit, reasons, movable);
    for (int k = 0; k < N_TARGETS; k++) unit->start.last_misfit[k] = INFINITY;
    for (int k = 0; k < MAX_ITERATIONS; k++) {
        double largest = find_misfits(unit);
        worst = unit->culprit;
        if (largest < NEGLIGIBLE) return true;
        if (has_stalled(unit)) {
            if (is_settling || largest <= AGREEMENT) return true;
            break;
        }
        if (!step_towards_targets(unit, is_settling)) break;
    }
    return no_start(unit, worst);
}

/* A state that is not at rest has reached a rate limit, if it has moved as its rate says. Otherwise
 * Newton's method has run away from the root. `simulate` then searches further, and a unit refuses. */
static bool settle(Unit *unit) {
    double *before = unit->start.before_settling;
    const double *after = unit->state.point.y, *rates = unit->start.misfit;
    COPY(before, after, N_X);
    if (!meet_targets(unit, SETTLED, SETTLING_STORES)) return false;
    for (int k = 0; k < N_TARGETS; k++) {
        int i = TARGET_LIST[k].state;
        if (i == NONE || fabs(rates[k]) <= AGREEMENT) continue;
        if (copysign(1, rates[k]) * (after[i] - before[i]) < -AGREEMENT) return no_start(unit, k);
    }
    return true;
}

/* Applies the initial equations of discrete variables. Gives the name of one that has changed. */
static bool set_discrete_values(Unit *unit, const char **changed) {
    double *known = unit->next_known;
    *changed = NULL;
    COPY(known, unit->state.point.known, N_KNOWN);
    evaluate(unit, NEW_VALUES, &unit->state.point, NULL, unit->new_values);
    for (int k = 0; k < N_ASSIGNMENTS; k++) {
        if (ASSIGNMENTS[k].owner != NONE) continue;
        double *old = &known[AT_U + ASSIGNMENTS[k].position], value = unit->new_values[k];
        if (fabs(value - *old) <= NEGLIGIBLE * fabs(*old)) continue;
        *old = value;
        *changed = ASSIGNMENTS[k].name;
    }
    return change_known(unit, known);
}

/* If they can, only the states of the components that have initial equations move. */
static bool meet_initial_equations(Unit *unit) {
    const int reasons = INITIAL_EQUATION | FROM_CONSTRUCTOR;
    const char *changed = NULL;
    for (int round = 0; round < MAX_ROUNDS; round++) {
        unit->start.origin = unit->state.point;
        if (N_INITIAL_EQUATIONS > 0 &&
            !meet_targets(unit, reasons, STORES_WITH_INITIAL_EQUATIONS)) {
            unit->state.point = unit->start.origin;
            mark_changed(unit);
            if (!solve_algebraic(unit) || !meet_targets(unit, reasons, ALL_STORES)) return false;
        }
        if (!set_discrete_values(unit, &changed)) return false;
        if (!changed) return true;
    }
    return fail(unit, "The initial equation of '%s' has no solution: each value asks for another.",
                changed);
}

/* Gives whether there are any. */
static bool take_given_starts(State *state) {
    bool has_any = false;
    for (int i = 0; i < N_X; i++) {
        if (state->is_start_given[i]) state->point.y[i] = state->given_start[i];
        has_any = has_any || state->is_start_given[i];
    }
    return has_any;
}

static bool compute_start(Unit *unit) {
    State *state = &unit->state;
    double *tied = unit->start.declared + N_X;
    const char *changed;
    evaluate(unit, DECLARED_STARTS, &state->point, NULL, unit->start.declared);
    COPY(state->point.y, unit->start.declared, N_X);
    bool has_given_starts = take_given_starts(state);
    for (int k = 0; k < N_TIED; k++)
        if (TIED_IN_X[k] != NONE) tied[k] = state->point.y[TIED_IN_X[k]] * NOMINAL[TIED_IN_X[k]];

    if (!jump(unit, tied) || !settle(unit)) return false;
    if (!meet_targets(unit, FROM_CONSTRUCTOR, ALL_STORES) || !settle(unit)) return false;
    if (!meet_initial_equations(unit) || !settle(unit) || !meet_initial_equations(unit))
        return false;
    if (!has_given_starts) return true;
    return meet_targets(unit, FROM_IMPORTER, ALL_STORES) && settle(unit) &&
           set_discrete_values(unit, &changed);
}

static void set_known(State *state, const double *defaults) {
    COPY(state->point.known, defaults, N_KNOWN);
    for (int k = 0; k < N_GIVEN; k++) state->point.known[GIVEN[k].position] = state->given[k];
    state->point.known[AT_T] = state->start_time;
    for (int k = 0; k < N_SIGNALS; k++) state->piece[k] = SIGNALS[k].first_piece;
    choose_pieces(state);
    set_time(state, state->start_time, state->point.known);
}

static bool has_default_values(const State *state) {
    for (int k = 0; k < N_GIVEN; k++)
        if (state->given[k] != START_KNOWN[GIVEN[k].position]) return false;
    return state->start_time == 0;
}

bool find_start(Unit *unit) {
    State *state = &unit->state;
    if (state->has_start) return true;
    COPY(state->point.y, START_Y, N_Y);
    mark_changed(unit);
    bool has_given_starts = take_given_starts(state);
    if (IS_START_FIXED || (IS_START_STORED && !has_given_starts && has_default_values(state))) {
        set_known(state, START_KNOWN);
        state->has_start = solve_algebraic(unit);
    } else {
        set_known(state, DECLARED_KNOWN);
        state->has_start = compute_start(unit);
    }
    return state->has_start;
}
