/*
 * The functions of FMI 2.0 for the linear model above. Value references count the inputs, the outputs, the states and
 * their derivatives, and then any parameters, in that order.
 *
 * As the standard asks of source code, their names start with the model's. For a shared library, which needs the bare
 * names, define FMI2_OVERRIDE_FUNCTION_PREFIX.
 */
#include <stddef.h>
#include <stdlib.h>
#include <string.h>

#if defined(__has_include)
#if !__has_include("fmi2Functions.h")
#define WITHOUT_FMI_HEADERS
#endif
#endif

#ifndef WITHOUT_FMI_HEADERS
#include "fmi2Functions.h"
#define API(type, name) type name
#else
/* The standard's types, as far as they are used. */
typedef enum { fmi2OK, fmi2Warning, fmi2Discard, fmi2Error } fmi2Status;
typedef enum { fmi2ModelExchange, fmi2CoSimulation } fmi2Type;
typedef enum { fmi2DoStepStatus, fmi2PendingStatus, fmi2LastSuccessfulTime, fmi2Terminated } fmi2StatusKind;
typedef struct {
    void (*logger)(void *environment, const char *name, fmi2Status status, const char *category, const char *text, ...);
    void (*allocateMemory)(void), (*freeMemory)(void), (*stepFinished)(void);
    void *componentEnvironment;
} fmi2CallbackFunctions;
typedef struct {
    int newDiscreteStatesNeeded, terminateSimulation, nominalsOfContinuousStatesChanged;
    int valuesOfContinuousStatesChanged, nextEventTimeDefined;
    double nextEventTime;
} fmi2EventInfo;
#ifdef FMI2_FUNCTION_PREFIX
#define JOINED_(a, b) a##b
#define JOINED(a, b) JOINED_(a, b)
#define API(type, name) type JOINED(FMI2_FUNCTION_PREFIX, name)
#elif defined(_WIN32) || defined(__CYGWIN__)
#define API(type, name) __declspec(dllexport) type name
#else
#define API(type, name) __attribute__((visibility("default"))) type name
#endif
#endif

enum { CONTINUOUS_STATES = DISCRETE ? 0 : STATES };
typedef unsigned int Reference;

/* All that fmi2GetFMUstate saves. */
typedef struct {
    double time, u[INPUTS], y[OUTPUTS], x[STATES + 1], rate[STATES + 1];
    /* A discrete model took its latest sample at start + samples * PERIOD, and its outputs hold until the next. */
    double start, samples;
    /* The integral of exp(A t) over a step of this length, block by block. */
    double step, integral[STORED], work[2][WIDEST * WIDEST];
    int is_current;
#ifdef SCHEDULED
    double p[PARAMETERS], member[MEMBER_SIZE];
#endif
} Model;

#ifdef SCHEDULED
/* The tables of a family are those of its member. */
#define A (m->member)
#define B (m->member + AT_B)
#define C (m->member + AT_C)
#define D (m->member + AT_D)
#define input_offset (m->member + AT_INPUT_OFFSET)
#define output_offset (m->member + AT_OUTPUT_OFFSET)
#else
enum { PARAMETERS = 0 };
#endif
enum { FIRST_PARAMETER = INPUTS + OUTPUTS + STATES + CONTINUOUS_STATES };

#ifdef DELAYED
typedef struct { double time, u[INPUTS]; } Change;
typedef struct {
    Model copies[OUTPUTS];
    Change *changes;
    size_t count, room;
    int is_lost;
} Past;
#endif
/* The model comes first, so a pointer to an instance points to it too. */
typedef struct {
    Model model;
    void (*logger)(void *environment, const char *name, fmi2Status status, const char *category, const char *text, ...);
    void *environment;
    char *name;
#ifdef DELAYED
    Past past;
#endif
} Instance;

static fmi2Status failure(void *c, const char *text)
{
    const Instance *instance = c;
    if (instance && instance->logger)
        instance->logger(instance->environment, instance->name, fmi2Error, "logStatusError", "%s", text);
    return fmi2Error;
}

/* y = C x + D u, and rate = A x + B u, with u and y taken from their offsets. */
static void evaluate(Model *m)
{
    const double *a = A;
    for (int i = 0; i < OUTPUTS; ++i) {
        m->y[i] = 0;
        for (int j = 0; j < STATES; ++j) m->y[i] += C[i * STATES + j] * m->x[j];
        for (int j = 0; j < INPUTS; ++j) m->y[i] += D[i * INPUTS + j] * (m->u[j] - input_offset[j]);
        m->y[i] += output_offset[i];
    }
    for (int block = 0, first = 0; block < BLOCKS; first += block_size[block++])
        for (int i = first; i < first + block_size[block]; ++i) {
            m->rate[i] = 0;
            for (int j = 0; j < block_size[block]; ++j) m->rate[i] += *a++ * m->x[first + j];
            for (int j = 0; j < INPUTS; ++j) m->rate[i] += B[i * INPUTS + j] * (m->u[j] - input_offset[j]);
        }
    m->is_current = 1;
}

static double sample_time(const Model *m, int ahead) { return m->start + (m->samples + ahead) * PERIOD; }

/* Until time moves on from a sample, its inputs may be set again, and the last ones count. */
static void refresh(Model *m)
{
    if (!m->is_current && (!DISCRETE || m->time <= sample_time(m, 0) + 1e-6 * PERIOD)) evaluate(m);
}

static void take_due_samples(Model *m)
{
    while (DISCRETE && m->time >= sample_time(m, 1) - 1e-6 * PERIOD) {
        memcpy(m->x, m->rate, sizeof m->x);
        m->samples += 1;
        evaluate(m);
    }
}

/* With the inputs held, x(t + h) = x + F(h) (A x + B u) exactly. */
static void advance(Model *m, double h)
{
    int stored = 0;
    for (int block = 0, first = 0; block < BLOCKS; first += block_size[block++]) {
        const int n = block_size[block];
        if (h != m->step) integrate(n, A + stored, h, m->integral + stored, m->work[0], m->work[1]);
        for (int i = 0; i < n * n; ++i) m->x[first + i / n] += m->integral[stored++] * m->rate[first + i % n];
    }
    m->step = h;
    m->is_current = 0;
}

#ifdef DELAYED
DELAY_FUNCTIONS
#endif
static double *variable(Model *m, Reference reference)
{
    long k = (long)reference;
    if (k < 0) return NULL;
#ifdef SCHEDULED
    if (k >= FIRST_PARAMETER) return k < FIRST_PARAMETER + PARAMETERS ? m->p + (k - FIRST_PARAMETER) : NULL;
#endif
    if (k < INPUTS) return m->u + k;
    if ((k -= INPUTS) < OUTPUTS) return m->y + k;
    if ((k -= OUTPUTS) < STATES) return m->x + k;
    return (k -= STATES) < CONTINUOUS_STATES ? m->rate + k : NULL;
}

API(const char *, fmi2GetTypesPlatform)(void) { return "default"; }
API(const char *, fmi2GetVersion)(void) { return "2.0"; }

static void reset(Model *m)
{
    memset(m, 0, sizeof *m);
#ifdef SCHEDULED
    memcpy(m->p, usual_parameters, sizeof m->p);
    schedule(m->p, m->member);
#endif
#ifndef AT_REST
    memcpy(m->x, initial_state, STATES * sizeof m->x[0]);
#endif
    memcpy(m->u, input_offset, sizeof m->u);
}

API(fmi2Status, fmi2Reset)(void *c) { return reset(c), fmi2OK; }

API(void *, fmi2Instantiate)(const char *name, fmi2Type type, const char *guid, const char *resources,
                             const fmi2CallbackFunctions *callbacks, int visible, int logging)
{
    const int is_meant = guid && strcmp(guid, GUID) == 0;
    Instance *instance = name && *name && is_meant ? malloc(sizeof *instance + strlen(name) + 1) : NULL;
    (void)type, (void)resources, (void)visible, (void)logging;
    if (!instance) {
        if (callbacks && callbacks->logger)
            callbacks->logger(callbacks->componentEnvironment, name ? name : "?", fmi2Error, "logStatusError", "%s",
                              is_meant ? "The instance has no name, or memory ran out."
                                       : "The GUID is not this model's, which is " GUID ".");
        return NULL;
    }
    instance->logger = callbacks ? callbacks->logger : NULL;
    instance->environment = callbacks ? callbacks->componentEnvironment : NULL;
    instance->name = strcpy((char *)(instance + 1), name);
    reset(&instance->model);
#ifdef DELAYED
    memset(&instance->past, 0, sizeof instance->past);
#endif
    return instance;
}

API(void, fmi2FreeInstance)(void *c)
{
#ifdef DELAYED
    if (c) free(((Instance *)c)->past.changes);
#endif
    free(c);
}

API(fmi2Status, fmi2SetupExperiment)(void *c, int has_tolerance, double tolerance, double start, int has_stop, double stop)
{
    Model *m = c;
    (void)has_tolerance, (void)tolerance, (void)has_stop, (void)stop;
    m->time = m->start = start;
    return fmi2OK;
}

API(fmi2Status, fmi2GetReal)(void *c, const Reference references[], size_t count, double values[])
{
    refresh(c);
    for (size_t k = 0; k < count; ++k) {
        if (!variable(c, references[k])) return failure(c, "No real variable has this value reference.");
        values[k] = *variable(c, references[k]);
    }
    return fmi2OK;
}

API(fmi2Status, fmi2SetReal)(void *c, const Reference references[], size_t count, const double values[])
{
    Model *m = c;
    int is_other_member = 0;
    m->is_current = 0;
#ifdef SCHEDULED
    for (size_t k = 0; k < count; ++k)
        if (references[k] >= FIRST_PARAMETER && variable(m, references[k])
            && !is_in_range((int)(references[k] - FIRST_PARAMETER), values[k]))
            return failure(c, "A parameter is outside the range for which the model holds.");
#endif
    for (size_t k = 0; k < count; ++k) {
        const Reference own = references[k];
        const int is_parameter = own >= FIRST_PARAMETER && variable(m, own);
        if (!(own < INPUTS || (own >= INPUTS + OUTPUTS && own < INPUTS + OUTPUTS + STATES) || is_parameter))
            return failure(c, "Only inputs, states and parameters can be set.");
        is_other_member |= is_parameter && *variable(m, own) != values[k];
        *variable(m, own) = values[k];
    }
    if (is_other_member) m->step = -1;
#ifdef SCHEDULED
    if (is_other_member && !schedule(m->p, m->member)) return failure(c, "These parameters make the model singular.");
#endif
    return fmi2OK;
}

API(fmi2Status, fmi2GetFMUstate)(void *c, void **state)
{
#ifdef DELAYED
    return save_late(c, state);
#endif
    if (!*state && !(*state = malloc(sizeof(Model)))) return failure(c, "Memory ran out.");
    return memcpy(*state, c, sizeof(Model)), fmi2OK;
}

API(fmi2Status, fmi2SetFMUstate)(void *c, void *state)
{
#ifdef DELAYED
    return restore_late(c, state);
#endif
    return memcpy(c, state, sizeof(Model)), fmi2OK;
}

API(fmi2Status, fmi2FreeFMUstate)(void *c, void **state) { return (void)c, free(*state), *state = NULL, fmi2OK; }

/* Co-simulation */

API(fmi2Status, fmi2DoStep)(void *c, double time, double step, int is_final)
{
    Model *m = c;
    (void)is_final;
    if (!(step >= 0 && step < 1e300)) return failure(c, "The step is negative or not finite.");
    refresh(m);
    m->time = time + step;
    if (!DISCRETE) advance(m, step);
    take_due_samples(m);
#ifdef DELAYED
    if (((Instance *)c)->past.is_lost) return failure(c, "Memory ran out.");
#endif
    return fmi2OK;
}

API(fmi2Status, fmi2GetRealStatus)(void *c, const fmi2StatusKind kind, double *value)
{
    return kind == fmi2LastSuccessfulTime ? (*value = ((Model *)c)->time, fmi2OK) : fmi2Discard;
}

API(fmi2Status, fmi2GetBooleanStatus)(void *c, const fmi2StatusKind kind, int *value)
{
    return (void)c, kind == fmi2Terminated ? (*value = 0, fmi2OK) : fmi2Discard;
}

/* Model exchange. The outputs of a discrete model change only within an event. */

API(fmi2Status, fmi2SetTime)(void *c, double time)
{
    if (DISCRETE) refresh(c);
    return ((Model *)c)->time = time, fmi2OK;
}

API(fmi2Status, fmi2EnterEventMode)(void *c) { return take_due_samples(c), fmi2OK; }

API(fmi2Status, fmi2NewDiscreteStates)(void *c, fmi2EventInfo *info)
{
    take_due_samples(c);
    memset(info, 0, sizeof *info);
    info->nextEventTimeDefined = DISCRETE;
    info->nextEventTime = sample_time(c, 1);
    return fmi2OK;
}

API(fmi2Status, fmi2CompletedIntegratorStep)(void *c, int is_final, int *has_event, int *terminates)
{
    (void)c, (void)is_final;
    return *has_event = *terminates = 0, fmi2OK;
}

static fmi2Status copy_states(void *c, double target[], const double source[], size_t count)
{
    if (count != CONTINUOUS_STATES) return failure(c, "The model has another number of continuous states.");
    for (size_t k = 0; k < count; ++k) target[k] = source[k];
    return fmi2OK;
}

API(fmi2Status, fmi2SetContinuousStates)(void *c, const double x[], size_t count)
{
    ((Model *)c)->is_current = 0;
    return copy_states(c, ((Model *)c)->x, x, count);
}

API(fmi2Status, fmi2GetContinuousStates)(void *c, double x[], size_t count)
{
    return copy_states(c, x, ((Model *)c)->x, count);
}

API(fmi2Status, fmi2GetDerivatives)(void *c, double rates[], size_t count)
{
    return refresh(c), copy_states(c, rates, ((Model *)c)->rate, count);
}

API(fmi2Status, fmi2GetNominalsOfContinuousStates)(void *c, double nominals[], size_t count)
{
    for (size_t k = 0; k < count; ++k) nominals[k] = 1;
    return (void)c, fmi2OK;
}

/* The standard requires these too. The model has nothing for them to do. */

API(fmi2Status, fmi2EnterInitializationMode)(void *c) { return (void)c, fmi2OK; }
API(fmi2Status, fmi2ExitInitializationMode)(void *c) { return (void)c, fmi2OK; }
API(fmi2Status, fmi2EnterContinuousTimeMode)(void *c) { return (void)c, fmi2OK; }
API(fmi2Status, fmi2Terminate)(void *c) { return (void)c, fmi2OK; }

API(fmi2Status, fmi2SetDebugLogging)(void *c, int is_on, size_t count, const char *const categories[])
{
    return (void)c, (void)is_on, (void)count, (void)categories, fmi2OK;
}

API(fmi2Status, fmi2GetEventIndicators)(void *c, double values[], size_t count)
{
    return (void)values, count ? failure(c, "The model has no event indicators.") : fmi2OK;
}

#define NO_VARIABLES(name, type) API(fmi2Status, name)(void *c, const Reference references[], size_t count, type values[]) \
    { return (void)references, (void)values, count ? failure(c, "The model has only real variables.") : fmi2OK; }
NO_VARIABLES(fmi2GetInteger, int)
NO_VARIABLES(fmi2GetBoolean, int)
NO_VARIABLES(fmi2GetString, const char *)
NO_VARIABLES(fmi2SetInteger, const int)
NO_VARIABLES(fmi2SetBoolean, const int)
NO_VARIABLES(fmi2SetString, const char *const)

#define NO_STATUS(name, type) API(fmi2Status, name)(void *c, const fmi2StatusKind kind, type *value) \
    { return (void)c, (void)kind, (void)value, fmi2Discard; }
NO_STATUS(fmi2GetStatus, fmi2Status)
NO_STATUS(fmi2GetIntegerStatus, int)
NO_STATUS(fmi2GetStringStatus, const char *)

static fmi2Status not_offered(void *c, ...) { return failure(c, "The model does not offer this function."); }

API(fmi2Status, fmi2CancelStep)(void *c) { return not_offered(c); }
API(fmi2Status, fmi2SerializedFMUstateSize)(void *c, void *state, size_t *size) { return not_offered(c, state, size); }

API(fmi2Status, fmi2SerializeFMUstate)(void *c, void *state, char bytes[], size_t size)
{
    return not_offered(c, state, bytes, size);
}

API(fmi2Status, fmi2DeSerializeFMUstate)(void *c, const char bytes[], size_t size, void **state)
{
    return not_offered(c, bytes, size, state);
}

API(fmi2Status, fmi2GetDirectionalDerivative)(void *c, const Reference unknowns[], size_t rows, const Reference knowns[],
                                              size_t columns, const double direction[], double change[])
{
    return not_offered(c, unknowns, rows, knowns, columns, direction, change);
}

API(fmi2Status, fmi2SetRealInputDerivatives)(void *c, const Reference references[], size_t count, const int orders[],
                                             const double values[])
{
    return not_offered(c, references, count, orders, values);
}

API(fmi2Status, fmi2GetRealOutputDerivatives)(void *c, const Reference references[], size_t count, const int orders[],
                                              double values[])
{
    return not_offered(c, references, count, orders, values);
}
