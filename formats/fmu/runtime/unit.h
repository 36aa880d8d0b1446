/* One instance of the unit, and what its source files offer to each other.
 *
 * A function that gives false has failed. Unless it says otherwise, it has left the reason in the
 * unit's `message`. Arrays have a spare entry, since C allows no empty one.
 */

#ifndef UNIT_H
#define UNIT_H

#include <float.h>
#include <math.h>
#include <string.h>

#include "fmi3Functions.h"
#include "model.h"

enum { N_STAGES = 6, N_BURSTS = 2, MESSAGE_LENGTH = 1000 };

/* An event indicator is never zero. The product of two of them must not be zero either. */
static const double LEAST_INDICATOR = 1e-100;

/* Each is one bit, so that a sum of them is a set. */
typedef enum {
    INSTANTIATED = 1,
    INITIALIZATION_MODE = 2,
    EVENT_MODE = 4,
    CONTINUOUS_TIME_MODE = 8,
    STEP_MODE = 16,
    TERMINATED = 32,
    FAILED = 64
} Mode;

typedef struct {
    double y[N_Y + 1], known[N_KNOWN];
} Point;

/* What is kept of a switch's events, to tell whether it chatters. */
typedef struct {
    int burst_count[N_BURSTS], shrinking_count;
    double burst_start[N_BURSTS], last_time, last_interval, early_interval;
} History;

/* What step_check.c keeps of the importer's steps. */
typedef struct {
    double tolerance;           /* the one that the importer is taken to have */
    Point previous, latest;     /* the reference, at both ends of the latest right step */
    double restart_time;        /* at which the importer is to restart, or infinity */
    bool is_first_step;         /* whether no step was right since the last event */
    int steps;                  /* since the last one that was completed */
    int restarts;               /* in a row, */
    double first_restart_time;  /* and since when */
    int culprit;                /* the state that was furthest off in the last step */
} StepCheck;

/* All that the future of a run depends on. It has no pointers, so a copy of it is an FMU state. */
typedef struct {
    Mode mode;
    Point point;
    bool is_solved;            /* whether z belongs to the rest of the point */
    double given[N_GIVEN + 1]; /* as the importer has set them; the point may not have them yet */
    int piece[N_SIGNALS + 1];  /* the present piece of each signal */

    bool has_start;                  /* whether the start belongs to all that was set */
    bool is_start_given[N_X + 1];    /* whether the importer has set a state, */
    double given_start[N_X + 1];     /* and to what, scaled */
    double start_time, span;         /* the span is 0 if the importer has not told it */

    bool holds[N_CONDITIONS + 1];
    History history[N_SWITCHES + 1];

    double tolerance;
    double step;            /* the length that the integrator tries next */
    bool has_rate;          /* false after a step of an input or an event */
    double rate[N_X + 1];   /* of the scaled states */
    double trend[N_Y + 1];  /* the mean rate of y in the last step, from which to predict */
    int orientation[2];     /* see feedback_loops.c */

    StepCheck check;
} State;

typedef struct {
    State state;
    bool is_co_simulation;
    fmi3InstanceEnvironment environment;
    fmi3LogMessageCallback log;
    char message[MESSAGE_LENGTH];

    /* The rest is working memory, here and not on the stack because of its size. */
    const double **arguments;
    double **results, *numbers;
    long long *integers;

    SparseLU *algebraic_lu, *stage_lu, *least_change_lu;
    bool has_factors, has_exact_factors; /* in `algebraic_lu`: of any point, and of the present */
    int culprit;                         /* the entry of y that last kept an iteration going */
    double matrix[N_JACOBIAN + 1];
    struct {
        double guess[N_Y + 1], origin[N_Y + 1], step[N_Y + 1], next_step[N_Y + 1];
    } newton;
    struct {
        Point in_ramp, origin;
        double tied[N_TIED + 1], trial_tied[N_TIED + 1], violation[N_CONSTRAINTS + 1];
        double z_impulse[N_Y + 1], correction[N_Y + 1];
    } jump;
    struct {
        Point stages[N_STAGES];
        double rates[N_STAGES][N_X + 1], base[N_X + 1], correction[N_Y + 1];
        double indicators[N_STAGES][N_CONDITIONS + 1];
    } step;
    struct {
        double declared[N_X + N_TIED + 1], misfit[N_TARGETS + 1], last_misfit[N_TARGETS + 1];
        double weights[N_X + N_STORES + N_TARGETS + 1];
        double matrix[N_LEAST_CHANGE_ENTRIES + 1], solution[N_LEAST_CHANGE + 1];
        double before_settling[N_X + 1];
        Point origin;
    } start;
    struct {
        State saved_state;
        Point end, end_with_old_inputs, reference;
        double dynamics[N_Y + 1], outputs[N_OUTPUTS + 1];
    } repetition;
    Point direction; /* the third argument of TANGENT */
    double next_known[N_KNOWN], tangent[N_TANGENT + 1], dynamics[N_Y + 1], outputs[N_OUTPUTS + 1];
    double conditions[2 * N_CONDITIONS + 1], indicators[N_CONDITIONS + 1];
    double new_values[N_ASSIGNMENTS + 1];
    bool has_risen[N_CONDITIONS + 1], is_set[N_U + N_X + 1];
} Unit;

#define COPY(target, source, count) memcpy(target, source, (count) * sizeof *(target))
#define CLEAR(array) memset(array, 0, sizeof(array))

static inline double present_time(const Unit *unit) { return unit->state.point.known[AT_T]; }

/* Times that differ by less than this, in s, are the same but for rounding. */
static inline double time_resolution(double t) { return 1e-12 * fmax(fabs(t), 1); }

/* evaluation.c */
bool fail(Unit *unit, const char *format, ...);
bool allocate_work(Unit *unit);
void free_work(Unit *unit);
void evaluate(Unit *unit, FunctionName name, const Point *point, const double *more,
              double *result);
void evaluate_tangent(Unit *unit, const Point *point);
bool factorise(Unit *unit, SparseLU *lu, const Point *point, double dt);

/* signals.c */
void choose_pieces(State *state);
double next_breakpoint(const State *state);
void set_time(const State *state, double t, double *known);

/* algebraic.c */
void mark_changed(Unit *unit);
bool solve_algebraic(Unit *unit);
bool factorise_exactly(Unit *unit);

/* jump.c */
bool jump(Unit *unit, double *tied);
bool change_known(Unit *unit, const double *known);
bool apply_inputs(Unit *unit);

/* start.c */
bool find_start(Unit *unit);

/* events.c */
void read_indicators(Unit *unit, const Point *point, double *indicators);
bool has_condition_changed(Unit *unit, const Point *point);
bool settle_events(Unit *unit);
bool check_limits(Unit *unit);

/* feedback_loops.c */
bool is_on_other_branch(Unit *unit, const Point *point);
void follow_branch(Unit *unit);

/* runge_kutta.c */
extern const double STAGE_TIMES[N_STAGES];
double attempt_step(Unit *unit, double h);

/* time_loop.c */
bool handle_events(Unit *unit);
bool advance_to(Unit *unit, double end);
bool advance_without_events(Unit *unit, const Point *guess);

/* step_check.c */
void begin_checks(Unit *unit);
double restart_indicator(Unit *unit);
bool check_completed_step(Unit *unit, bool *needs_event);

/* fmi_instance.c */
bool is_allowed(Unit *unit, const char *function, int modes);
fmi3Status status_of(Unit *unit, bool is_done);

/* fmi_variables.c */
bool update_point(Unit *unit);
bool read_values(Unit *unit, int first_reference, size_t count, double *values);

#endif
