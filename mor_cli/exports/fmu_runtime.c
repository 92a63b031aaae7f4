/*
 * The functions of FMI 2.0 for the linear model above. The standard's types are spelled out, so no header is needed.
 * Value references count the inputs, the outputs, the states and their derivatives, in that order.
 */
#include <stddef.h>
#include <stdlib.h>
#include <string.h>

#if defined(_WIN32) || defined(__CYGWIN__)
#define VISIBLE __declspec(dllexport)
#else
#define VISIBLE __attribute__((visibility("default")))
#endif
#ifdef FMI2_FUNCTION_PREFIX
#define JOINED_(a, b) a##b
#define JOINED(a, b) JOINED_(a, b)
#define API(type, name) type JOINED(FMI2_FUNCTION_PREFIX, name)
#else
#define API(type, name) VISIBLE type name
#endif

enum { OK = 0, DISCARD = 2, FAILED = 3, CONTINUOUS_STATES = DISCRETE ? 0 : STATES };
typedef unsigned int Reference;
typedef struct {
    int needs_iteration, terminates, nominals_changed, states_changed, has_next_event;
    double next_event;
} EventInfo;

typedef struct {
    double time, u[INPUTS], y[OUTPUTS], x[STATES + 1], rate[STATES + 1];
    /* A discrete model samples at start + samples * PERIOD, and its outputs hold between. */
    double start, samples;
    /* The integral of exp(A t) over a step of this length, block by block. */
    double step, integral[STORED], work[2][WIDEST * WIDEST];
    int is_current;
} Model;

static double magnitude(double value) { return value < 0 ? -value : value; }

/* y = C x + D u, and rate = A x + B u. */
static void evaluate(Model *m)
{
    const double *a = A;
    for (int i = 0; i < OUTPUTS; ++i) {
        m->y[i] = 0;
        for (int j = 0; j < STATES; ++j) m->y[i] += C[i * STATES + j] * m->x[j];
        for (int j = 0; j < INPUTS; ++j) m->y[i] += D[i * INPUTS + j] * m->u[j];
    }
    for (int block = 0, first = 0; block < BLOCKS; first += block_size[block++])
        for (int i = first; i < first + block_size[block]; ++i) {
            m->rate[i] = 0;
            for (int j = 0; j < block_size[block]; ++j) m->rate[i] += *a++ * m->x[first + j];
            for (int j = 0; j < INPUTS; ++j) m->rate[i] += B[i * INPUTS + j] * m->u[j];
        }
    m->is_current = 1;
}

static double next_sample(const Model *m) { return m->start + m->samples * PERIOD; }
static int is_due(const Model *m, double time) { return time >= next_sample(m) - 1e-6 * PERIOD; }

static void sample(Model *m)
{
    evaluate(m);
    memcpy(m->x, m->rate, sizeof m->x);
    m->samples += 1;
}

/* At a sample that has not been taken yet, the outputs already show the inputs of that instant. */
static void refresh(Model *m)
{
    if (DISCRETE ? is_due(m, m->time) : !m->is_current) evaluate(m);
}

static void multiply(int n, const double *left, const double *right, double *product)
{
    for (int i = 0; i < n * n; ++i) {
        product[i] = 0;
        for (int k = 0; k < n; ++k) product[i] += left[i / n * n + k] * right[k * n + i % n];
    }
}

/* F(h), the integral of exp(a t) from 0 to h: Taylor's series for a short h, and then F(2h) = 2 F + F a F. */
static void integrate(Model *m, int n, const double *a, double h, double *f)
{
    double size = 0;
    int doublings = 0;
    for (int i = 0; i < n * n; ++i) size += magnitude(a[i]);
    for (; size * h > 0.5; h /= 2) ++doublings;
    for (int i = 0; i < n * n; ++i) f[i] = 0;
    for (int k = 16; k > 0; --k) {
        multiply(n, a, f, m->work[0]);
        for (int i = 0; i < n * n; ++i) f[i] = h / k * (m->work[0][i] + (i / n == i % n));
    }
    while (doublings--) {
        multiply(n, a, f, m->work[0]);
        multiply(n, f, m->work[0], m->work[1]);
        for (int i = 0; i < n * n; ++i) f[i] = 2 * f[i] + m->work[1][i];
    }
}

/* With the inputs held, x(t + h) = x + F(h) (A x + B u) exactly. */
static void advance(Model *m, double h)
{
    int stored = 0;
    refresh(m);
    for (int block = 0, first = 0; block < BLOCKS; first += block_size[block++]) {
        const int n = block_size[block];
        if (h != m->step) integrate(m, n, A + stored, h, m->integral + stored);
        for (int i = 0; i < n * n; ++i) m->x[first + i / n] += m->integral[stored++] * m->rate[first + i % n];
    }
    m->step = h;
    m->is_current = 0;
}

static double *variable(Model *m, Reference reference)
{
    long k = (long)reference;
    if (k < 0) return NULL;
    if (k < INPUTS) return m->u + k;
    if ((k -= INPUTS) < OUTPUTS) return m->y + k;
    if ((k -= OUTPUTS) < STATES) return m->x + k;
    return (k -= STATES) < CONTINUOUS_STATES ? m->rate + k : NULL;
}

API(const char *, fmi2GetTypesPlatform)(void) { return "default"; }
API(const char *, fmi2GetVersion)(void) { return "2.0"; }

API(void *, fmi2Instantiate)(const char *name, int type, const char *guid, const char *resources,
                             const void *callbacks, int visible, int logging)
{
    (void)name, (void)type, (void)resources, (void)callbacks, (void)visible, (void)logging;
    return guid && strcmp(guid, GUID) == 0 ? calloc(1, sizeof(Model)) : NULL;
}

API(void, fmi2FreeInstance)(Model *m) { free(m); }
API(int, fmi2Reset)(Model *m) { return memset(m, 0, sizeof *m), OK; }

API(int, fmi2SetupExperiment)(Model *m, int has_tolerance, double tolerance, double start, int has_stop, double stop)
{
    (void)has_tolerance, (void)tolerance, (void)has_stop, (void)stop;
    m->time = m->start = start;
    return OK;
}

API(int, fmi2GetReal)(Model *m, const Reference references[], size_t count, double values[])
{
    refresh(m);
    for (size_t k = 0; k < count; ++k) {
        if (!variable(m, references[k])) return FAILED;
        values[k] = *variable(m, references[k]);
    }
    return OK;
}

API(int, fmi2SetReal)(Model *m, const Reference references[], size_t count, const double values[])
{
    m->is_current = 0;
    for (size_t k = 0; k < count; ++k) {
        if (!variable(m, references[k])) return FAILED;
        *variable(m, references[k]) = values[k];
    }
    return OK;
}

API(int, fmi2GetFMUstate)(Model *m, void **state)
{
    if (!*state && !(*state = malloc(sizeof *m))) return FAILED;
    return memcpy(*state, m, sizeof *m), OK;
}

API(int, fmi2SetFMUstate)(Model *m, void *state) { return memcpy(m, state, sizeof *m), OK; }
API(int, fmi2FreeFMUstate)(Model *m, void **state) { return (void)m, free(*state), *state = NULL, OK; }

/* Co-simulation */

API(int, fmi2DoStep)(Model *m, double time, double step, int is_final)
{
    (void)is_final;
    if (!(step >= 0 && step < 1e300)) return FAILED;
    m->time = time + step;
    if (!DISCRETE) advance(m, step);
    while (DISCRETE && next_sample(m) < m->time - 1e-6 * PERIOD) sample(m);
    return OK;
}

API(int, fmi2GetRealStatus)(Model *m, int kind, double *value) { return (void)kind, *value = m->time, OK; }

/* Model exchange */

API(int, fmi2SetTime)(Model *m, double time) { return m->time = time, OK; }

API(int, fmi2NewDiscreteStates)(Model *m, EventInfo *info)
{
    while (DISCRETE && is_due(m, m->time)) sample(m);
    memset(info, 0, sizeof *info);
    info->has_next_event = DISCRETE;
    info->next_event = next_sample(m);
    return OK;
}

API(int, fmi2CompletedIntegratorStep)(Model *m, int is_final, int *has_event, int *terminates)
{
    (void)m, (void)is_final;
    return *has_event = *terminates = 0, OK;
}

API(int, fmi2SetContinuousStates)(Model *m, const double x[], size_t count)
{
    if (count != CONTINUOUS_STATES) return FAILED;
    for (size_t k = 0; k < count; ++k) m->x[k] = x[k];
    return m->is_current = 0, OK;
}

API(int, fmi2GetContinuousStates)(Model *m, double x[], size_t count)
{
    if (count != CONTINUOUS_STATES) return FAILED;
    for (size_t k = 0; k < count; ++k) x[k] = m->x[k];
    return OK;
}

API(int, fmi2GetDerivatives)(Model *m, double rates[], size_t count)
{
    if (count != CONTINUOUS_STATES) return FAILED;
    refresh(m);
    for (size_t k = 0; k < count; ++k) rates[k] = m->rate[k];
    return OK;
}

API(int, fmi2GetNominalsOfContinuousStates)(Model *m, double nominals[], size_t count)
{
    (void)m;
    for (size_t k = 0; k < count; ++k) nominals[k] = 1;
    return OK;
}

/* The standard requires these too. The model has nothing for them to do. */

#define CHANGE_OF_MODE(name) API(int, name)(Model *m) { return (void)m, OK; }
CHANGE_OF_MODE(fmi2EnterInitializationMode)
CHANGE_OF_MODE(fmi2ExitInitializationMode)
CHANGE_OF_MODE(fmi2EnterEventMode)
CHANGE_OF_MODE(fmi2EnterContinuousTimeMode)
CHANGE_OF_MODE(fmi2CancelStep)
CHANGE_OF_MODE(fmi2Terminate)

#define NO_VARIABLES(name) API(int, name)(Model *m, const Reference references[], size_t count, const void *values) \
    { return (void)m, (void)references, (void)values, count ? FAILED : OK; }
NO_VARIABLES(fmi2GetInteger)
NO_VARIABLES(fmi2GetBoolean)
NO_VARIABLES(fmi2GetString)
NO_VARIABLES(fmi2SetInteger)
NO_VARIABLES(fmi2SetBoolean)
NO_VARIABLES(fmi2SetString)

#define NO_STATUS(name) API(int, name)(Model *m, int kind, void *value) { return (void)m, (void)kind, (void)value, DISCARD; }
NO_STATUS(fmi2GetStatus)
NO_STATUS(fmi2GetIntegerStatus)
NO_STATUS(fmi2GetBooleanStatus)
NO_STATUS(fmi2GetStringStatus)

#define NOT_OFFERED(name) API(int, name)(Model *m) { return (void)m, FAILED; }
NOT_OFFERED(fmi2SerializedFMUstateSize)
NOT_OFFERED(fmi2SerializeFMUstate)
NOT_OFFERED(fmi2DeSerializeFMUstate)
NOT_OFFERED(fmi2GetDirectionalDerivative)
NOT_OFFERED(fmi2SetRealInputDerivatives)
NOT_OFFERED(fmi2GetRealOutputDerivatives)

API(int, fmi2GetEventIndicators)(Model *m, double values[], size_t count)
{
    return (void)m, (void)values, count ? FAILED : OK;
}

API(int, fmi2SetDebugLogging)(Model *m, int is_on, size_t count, const char *const categories[])
{
    return (void)m, (void)is_on, (void)count, (void)categories, OK;
}
