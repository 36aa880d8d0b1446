/* Events and limits, as in heatloop's solvers/events/.
 *
 * An event happens when its condition *rises*, that is, goes from false to true. Its new values may
 * make other conditions rise, and those events then happen at the same time. A limit is a condition
 * too: when it rises, the run ends with an error.
 */

#include "unit.h"

/* So many events of one switch within this fraction of the run would be millions in all of it.
 * A long run may have a busy hour, so a burst also has at most LONGEST_BURST s for each event. */
static const int BURST_EVENTS[N_BURSTS] = {20, 1000};
static const double BURST_FRACTIONS[N_BURSTS] = {1e-6, 1e-3}, LONGEST_BURST = 0.1;

/* Zeno behaviour: so many intervals, each shorter than the last, have shrunk to this fraction. */
static const int ZENO_EVENTS = 4;
static const double ZENO_RATIO = 1e-3;

/* The margin of each condition, which is positive exactly if the condition holds. */
void read_indicators(Unit *unit, const Point *point, double *indicators) {
    const double *holds = unit->conditions, *margins = unit->conditions + N_CONDITIONS;
    evaluate(unit, CONDITIONS, point, NULL, unit->conditions);
    for (int k = 0; k < N_CONDITIONS; k++) {
        double size = fmin(fmax(fabs(margins[k]), LEAST_INDICATOR), 1 / LEAST_INDICATOR);
        indicators[k] = holds[k] != 0 ? size : -size;
    }
}

/* Whether any condition at a point differs from what it was after the last event. */
bool has_condition_changed(Unit *unit, const Point *point) {
    read_indicators(unit, point, unit->indicators);
    for (int k = 0; k < N_CONDITIONS; k++)
        if ((unit->indicators[k] > 0) != unit->state.holds[k]) return true;
    return false;
}

/* Takes in an event of switch number k, and gives whether it is one too many. */
static bool chatters(State *state, int k) {
    History *history = &state->history[k];
    double t = state->point.known[AT_T], span = fmax(state->span, t - state->start_time);
    bool is_too_many = false;
    if (history->burst_count[0] > 0) {
        double interval = t - history->last_time;
        if (interval >= history->last_interval) history->shrinking_count = 0;
        if (++history->shrinking_count == 2) history->early_interval = interval;
        history->last_interval = interval;
        is_too_many = history->shrinking_count >= ZENO_EVENTS &&
                      interval < ZENO_RATIO * history->early_interval;
    }
    history->last_time = t;
    for (int b = 0; b < N_BURSTS; b++) {
        double duration = fmin(BURST_FRACTIONS[b] * span, LONGEST_BURST * BURST_EVENTS[b]);
        if (history->burst_count[b] == 0 || t - history->burst_start[b] > duration) {
            history->burst_count[b] = 0;
            history->burst_start[b] = t;
        }
        if (++history->burst_count[b] >= BURST_EVENTS[b]) is_too_many = true;
    }
    return is_too_many;
}

/* Keeps in `new_values` only the changes of the switches that have risen, and NaN for the rest.
 * If two set the same variable, the first has priority. */
static bool select_changes(Unit *unit) {
    const Point *point = &unit->state.point;
    int last_owner = NONE;
    CLEAR(unit->is_set);
    for (int k = 0; k < N_ASSIGNMENTS; k++) {
        const Assignment *assignment = &ASSIGNMENTS[k];
        int owner = assignment->owner, state = assignment->state;
        bool *is_set = &unit->is_set[state == NONE ? assignment->position : N_U + state];
        double value = unit->new_values[k] * assignment->factor;
        unit->new_values[k] = NAN;
        if (owner == NONE || !unit->has_risen[owner] || *is_set) continue;
        *is_set = true;

        double old = state == NONE ? point->known[AT_U + assignment->position] : point->y[state];
        if (value == old) continue;
        if (!isfinite(value))
            return fail(unit, "At t = %.8g s an event gives '%s' a value that is not finite.",
                        present_time(unit), assignment->name);
        if (owner != last_owner && chatters(&unit->state, owner))
            return fail(unit,
                        "At t = %.8g s the switch of '%s' chatters: its events follow each other "
                        "with next to no time between. Give '%s' a hysteresis, or a least time "
                        "between its events.",
                        present_time(unit), assignment->name, CONDITION_NAMES[owner]);
        last_owner = owner;
        unit->new_values[k] = value;
    }
    return true;
}

/* All new values are computed from the point before the event. */
static bool fire(Unit *unit) {
    Point *point = &unit->state.point;
    evaluate(unit, NEW_VALUES, point, NULL, unit->new_values);
    if (!select_changes(unit)) return false;

    COPY(unit->next_known, point->known, N_KNOWN);
    for (int k = 0; k < N_ASSIGNMENTS; k++)
        if (!isnan(unit->new_values[k]) && ASSIGNMENTS[k].state == NONE)
            unit->next_known[AT_U + ASSIGNMENTS[k].position] = unit->new_values[k];
    if (!change_known(unit, unit->next_known)) return false;

    for (int k = 0; k < N_ASSIGNMENTS; k++) {
        if (isnan(unit->new_values[k]) || ASSIGNMENTS[k].state == NONE) continue;
        point->y[ASSIGNMENTS[k].state] = unit->new_values[k];
        unit->state.has_rate = false;
        mark_changed(unit);
    }
    return true;
}

/* Lets all the events happen that are due at the present point. */
bool settle_events(Unit *unit) {
    bool *holds = unit->state.holds;
    for (;;) {
        if (!solve_algebraic(unit)) return false;
        read_indicators(unit, &unit->state.point, unit->indicators);
        bool is_due = false;
        for (int k = 0; k < N_SWITCHES; k++) {
            unit->has_risen[k] = unit->indicators[k] > 0 && !holds[k];
            holds[k] = unit->indicators[k] > 0;
            is_due = is_due || unit->has_risen[k];
        }
        if (!is_due) return true;
        if (!fire(unit)) return false;
    }
}

bool check_limits(Unit *unit) {
    if (!solve_algebraic(unit)) return false;
    read_indicators(unit, &unit->state.point, unit->indicators);
    for (int k = N_SWITCHES; k < N_CONDITIONS; k++)
        if (unit->indicators[k] > 0)
            return fail(unit, "%s at t = %.8g s.", CONDITION_NAMES[k], present_time(unit));
    return true;
}
