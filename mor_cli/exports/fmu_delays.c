/*
 * Delays. The inputs are held between their changes, so a list of those is their exact past. Each output has a copy of
 * the model, which gets every input later by the delays of both, and starts when the output's own delay is over.
 */
static double lag(int signal) { return DISCRETE ? delays[signal] * PERIOD : delays[signal]; }

static double longest_lag(void)
{
    double longest = 0;
    for (int k = 0; k < INPUTS * OUTPUTS; ++k)
        if (lag(k % INPUTS) + lag(INPUTS + k / INPUTS) > longest) longest = lag(k % INPUTS) + lag(INPUTS + k / INPUTS);
    return longest;
}

/* Times that are this close are the same. */
static double slack(double time) { return 1e-10 * longest_lag() + 1e-14 * (time < 0 ? -time : time); }

/* How many changes there have been up to this time. */
static size_t changes_until(const Past *past, double time)
{
    size_t low = 0, high = past->count;
    while (low < high) {
        const size_t middle = low + (high - low) / 2;
        if (past->changes[middle].time <= time) low = middle + 1;
        else high = middle;
    }
    return low;
}

static int make_room(Past *past, size_t count)
{
    Change *larger;
    if (count <= past->room) return 1;
    if (!(larger = realloc(past->changes, count * sizeof *larger))) return 0;
    past->changes = larger, past->room = count;
    return 1;
}

/* A later setting at the same time replaces the earlier one. Changes that no delay reaches any more make room. */
static void remember(Past *past, const double u[INPUTS], double time)
{
    past->count = changes_until(past, time - slack(time));
    if (past->count && memcmp(past->changes[past->count - 1].u, u, sizeof past->changes->u) == 0) return;
    if (past->count == past->room) {
        const size_t old = changes_until(past, time - longest_lag() - slack(time));
        if (old > 1) memmove(past->changes, past->changes + old - 1, (past->count -= old - 1) * sizeof(Change));
        if (!make_room(past, 2 * past->count + 16)) {
            past->is_lost = 1;
            return;
        }
    }
    past->changes[past->count].time = time;
    memcpy(past->changes[past->count++].u, u, sizeof past->changes->u);
}

/* Evaluates the copy of an output at this time. Returns when its inputs next change, or `end` if that is earlier. */
static double look_back(Past *past, int output, double time, double end)
{
    Model *copy = past->copies + output;
    for (int j = 0; j < INPUTS; ++j) {
        const double both = lag(j) + lag(INPUTS + output);
        const size_t count = changes_until(past, time - both + slack(time));
        copy->u[j] = count ? past->changes[count - 1].u[j] : input_offset[j];
        if (count < past->count && past->changes[count].time + both < end - slack(end))
            end = past->changes[count].time + both;
    }
    evaluate(copy);
    return end;
}

/* The states that the FMU shows are those of the first output. */
static void evaluate_late(Model *m)
{
    Past *past = &((Instance *)m)->past;
    const double now = DISCRETE ? sample_time(m, 0) : m->time;
    if (now <= m->start) {
        past->count = 0;
        for (int i = 0; i < OUTPUTS; ++i) past->copies[i] = *m;
    }
    remember(past, m->u, now);
    for (int i = 0; i < OUTPUTS; ++i) {
        look_back(past, i, now, now);
        m->y[i] = past->copies[i].y[i];
    }
    memcpy(m->x, past->copies->x, sizeof m->x);
    memcpy(m->rate, past->copies->rate, sizeof m->rate);
    m->is_current = now > m->start;
}

static void refresh_late(Model *m)
{
    if (!m->is_current && (!DISCRETE || m->time <= sample_time(m, 0) + 1e-6 * PERIOD)) evaluate_late(m);
}

static void take_late_samples(Model *m)
{
    Past *past = &((Instance *)m)->past;
    while (DISCRETE && m->time >= sample_time(m, 1) - 1e-6 * PERIOD) {
        for (int i = 0; i < OUTPUTS; ++i)
            if (m->samples >= delays[INPUTS + i]) memcpy(past->copies[i].x, past->copies[i].rate, sizeof m->x);
        m->samples += 1;
        evaluate_late(m);
    }
}

/* Each copy takes the step that has just ended in pieces, within which its inputs are constant. */
static void advance_late(Model *m, double h)
{
    Past *past = &((Instance *)m)->past;
    for (int i = 0; i < OUTPUTS; ++i) {
        const double start = m->start + lag(INPUTS + i);
        for (double time = m->time - h > start ? m->time - h : start, end; time < m->time; time = end) {
            end = look_back(past, i, time, m->time);
            advance(past->copies + i, end - time);
        }
    }
    m->is_current = 0;
}

/* A saved state is the instance, and behind it the changes. */
static fmi2Status save_late(Instance *instance, void **state)
{
    const size_t size = instance->past.count * sizeof(Change);
    Instance *saved = realloc(*state, sizeof *saved + size);
    if (!saved) return failure(instance, "Memory ran out.");
    *saved = *instance;
    if (size) memcpy(saved + 1, instance->past.changes, size);
    return *state = saved, fmi2OK;
}

static fmi2Status restore_late(Instance *instance, const Instance *saved)
{
    Past *past = &instance->past;
    if (!make_room(past, saved->past.count)) return failure(instance, "Memory ran out.");
    instance->model = saved->model;
    memcpy(past->copies, saved->past.copies, sizeof past->copies);
    if ((past->count = saved->past.count)) memcpy(past->changes, saved + 1, past->count * sizeof(Change));
    return fmi2OK;
}

#define refresh(m) ((void)refresh, refresh_late(m))
#define take_due_samples(m) ((void)take_due_samples, take_late_samples(m))
#define advance advance_late
