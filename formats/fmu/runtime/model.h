/* What is particular to one model. The export writes it into sizes.h, tables.c and equations.c.
 *
 * The model is x' = f(x, z, known) and 0 = g(x, z, known). The vector y stacks the states x and the
 * algebraic unknowns z, each divided by its nominal value. `known` is in SI units.
 */

#ifndef MODEL_H
#define MODEL_H

#include "sizes.h"
#include "sparse_lu.h"

enum {
    N_Y = N_X + N_Z,
    N_GIVEN = N_INPUTS + N_PARAMETERS,
    N_CONDITIONS = N_SWITCHES + N_LIMITS,
    N_INDICATORS = N_CONDITIONS + 1,
    N_LEAST_CHANGE = N_Y + N_STORES + N_TARGETS + N_Z,
    NONE = -1 /* in place of an index */
};

/* The parts of `known`. u has the unit's inputs, and then the signals and the discrete variables.
 * The impulses are zero, except within a jump. */
enum {
    AT_U = 0,
    AT_DU = AT_U + N_U,
    AT_P = AT_DU + N_U,
    AT_T = AT_P + N_PARAMETERS,
    AT_IMPULSES = AT_T + 1,
    N_KNOWN = AT_IMPULSES + N_CONSTRAINTS
};

/* The parts of the result of TANGENT. */
enum {
    AT_TIED_RATES = N_Y,
    AT_OUTPUTS = AT_TIED_RATES + N_TIED,
    N_TANGENT = AT_OUTPUTS + N_OUTPUTS
};

/* The value references, in the order of variables.py. */
enum {
    TIME_REFERENCE = 0,
    FIRST_INPUT = 1,
    FIRST_PARAMETER = FIRST_INPUT + N_INPUTS,
    FIRST_STATE = FIRST_PARAMETER + N_PARAMETERS,
    FIRST_RATE = FIRST_STATE + N_X,
    FIRST_OUTPUT = FIRST_RATE + N_X,
    FIRST_INDICATOR = FIRST_OUTPUT + N_OUTPUTS,
    RESTART_INDICATOR = FIRST_INDICATOR + N_CONDITIONS, /* see step_check.c */
    N_VARIABLES = RESTART_INDICATOR + 1
};

/* The functions that CasADi has written, in the order of `Functions` in equations.py, which
 * describes them. Each takes y, `known` and perhaps a third vector, and gives one vector. */
typedef enum {
    DYNAMICS,
    JACOBIAN,
    TANGENT,
    OUTPUTS,
    CONDITIONS,
    NEW_VALUES,
    TIED_STATES,
    VIOLATION,
    DECLARED_STARTS,
    TARGETS,
    LEAST_CHANGE,
    N_FUNCTIONS
} FunctionName;

typedef int Evaluate(const double **arguments, double **results, long long *integers,
                     double *numbers, int memory);
typedef int WorkSizes(long long *arguments, long long *results, long long *integers,
                      long long *numbers);

typedef struct {
    Evaluate *evaluate;
    WorkSizes *work_sizes;
} Function;

/* An input or a parameter of the unit. */
typedef struct {
    int position; /* in `known` */
    double lower, upper;
    bool is_discrete; /* an input whose rate matters, so that it may change only in steps */
} Given;

/* level + slope s + amplitude sin(frequency s + phase), with s = t - origin. Each piece but the
 * first begins at its origin. */
typedef struct {
    double origin, level, slope, amplitude, frequency, phase;
} Piece;

typedef struct {
    int position; /* in u */
    int first_piece, last_piece;
} Signal;

/* Entry k of NEW_VALUES is for the target of assignment k. */
typedef struct {
    int owner;     /* the number of the switch, or NONE for an initial equation */
    int position;  /* in u, or NONE */
    int state;     /* in x, or NONE */
    double factor; /* from the new value to the entry of u or y */
    const char *name;
} Assignment;

/* The reasons for which a quantity must have a certain value at the start. */
typedef enum { SETTLED = 1, FROM_CONSTRUCTOR = 2, INITIAL_EQUATION = 4, FROM_IMPORTER = 8 } Reason;

typedef struct {
    Reason reason;
    int state; /* in x: the one that settles or that the importer may set, or NONE */
    double value, nominal;
    const char *name;
} Target;

/* A differentiated variable, whether it is among the states x or depends on them. */
typedef struct {
    int state; /* in x, or NONE */
    bool settles, has_initial_equation;
} Store;

extern const char TOKEN[];
extern const Function FUNCTIONS[];
extern const Pattern JACOBIAN_PATTERN, LEAST_CHANGE_PATTERN;

extern const char *const VARIABLE_NAMES[];  /* by value reference */
extern const char *const UNKNOWN_NAMES[];   /* of y */
extern const char *const CONDITION_NAMES[]; /* a switch's component, or what a limit means */

extern const double NOMINAL[];            /* of y */
extern const double ABSOLUTE_TOLERANCE[]; /* of y, for a relative tolerance of 1 */
extern const double OUTPUT_TOLERANCE[];   /* the same for the outputs, in SI units */
extern const double START_Y[];            /* where `simulate` starts, with START_KNOWN */
extern const double START_KNOWN[];
extern const double DECLARED_KNOWN[]; /* before the initial equations set discrete variables */
extern const double CONSTRAINT_NORMS[];
extern const int TIED_IN_X[];  /* for each tied state, its position in x or NONE */
extern const bool HELD_BEFORE[]; /* which conditions had their events in an earlier run */
extern const bool IS_IN_LOOP[];  /* which of y are in an algebraic loop that a controller closes */

extern const Given GIVEN[];
extern const Piece PIECES[];
extern const Signal SIGNALS[];
extern const Assignment ASSIGNMENTS[];
extern const Target TARGET_LIST[];
extern const Store STORES[];

#endif
