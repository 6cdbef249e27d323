/* Personalise the classifier by R-STDP, in the two rounds of `spikebeat train classifier`.
 *
 * First a beat is tried: a teacher input pushes each output neuron a margin towards the wrong answer. Then the neurons
 * that gave way are taught: the beat is shown again, the teacher makes them spike, and a reward or a punishment turns
 * the eligibility that this leaves into a change of weight. */
#include "parts.h"

enum { OUTPUTS = LEARNER_POPULATION_OUTPUT_SIZE, LOWER = 0, RAISE, FORCE, FULL_REWARD = 64 };

/* For each of MONITOR_TAUGHT_LABELS and each output neuron: 1 should spike, -1 should not, and 0 may do either. */
static const int8_t WANTED[][OUTPUTS] = MONITOR_WANTED;

static void push(learner_state *network, int way, uint32_t output)
{
    learner_spike(network, LEARNER_INPUT_TEACHER_FIRST + (uint32_t)way * OUTPUTS + output);
}

/* Gives a bit for each output neuron that answers. */
static uint32_t show(learner_state *network, const uint16_t *channels)
{
    uint32_t outputs = 0;
    for (int grid = 0; grid < SPIKEBEAT_CODE_SPIKES; grid++) learner_spike(network, LEARNER_INPUT_CODE_FIRST + channels[grid]);
    learner_step(network);
    for (int at = learner_step(network); at--;) {
        uint32_t output = (uint32_t)network->fired[at] - LEARNER_POPULATION_OUTPUT_FIRST;
        if (output < OUTPUTS) outputs |= 1u << output;
    }
    return outputs;
}

/* Remember a beat's code. Once something has been learned, answer it too. */
static bool answer(monitor_learner *learner, const uint16_t *channels, uint32_t *outputs)
{
    uint16_t *kept = learner->beats[learner->coded++ % MONITOR_BEAT_QUEUE].channels;
    for (int grid = 0; grid < SPIKEBEAT_CODE_SPIKES; grid++) kept[grid] = channels[grid];
    if (learner->has_learned) *outputs = show(&learner->network, channels);
    return learner->has_learned;
}

void monitor_enable_learning(monitor_state *monitor, monitor_learner *learner)
{
    learner_start(&learner->network);
    learner->network.is_frozen = true;
    learner->has_learned = false, learner->coded = learner->given = 0, learner->answer = answer;
    monitor->learner = learner;
}

void monitor_restore_weights(monitor_state *monitor, const int16_t *weights)
{
    if (!monitor->learner) return;
    for (int synapse = 0; synapse < LEARNER_PLASTIC_SYNAPSES; synapse++) monitor->learner->network.weights[synapse] = weights[synapse];
    monitor->learner->has_learned = true;
}

static int teach(monitor_learner *learner, const uint16_t *channels, const int8_t *wanted)
{
    learner_state *network = &learner->network;
    uint32_t fired, wrong = 0;
    int taught = 0;
    for (uint32_t output = 0; output < OUTPUTS; output++)
        if (wanted[output]) push(network, wanted[output] > 0 ? LOWER : RAISE, output);
    fired = show(network, channels);
    for (uint32_t output = 0; output < OUTPUTS; output++)
        if (wanted[output] && (fired >> output & 1) != (wanted[output] > 0)) wrong |= 1u << output, taught++;
    if (!wrong) return 0;

    network->is_frozen = false;
    for (uint32_t output = 0; output < OUTPUTS; output++)
        if (wrong >> output & 1) push(network, FORCE, output);
    show(network, channels);
    FOR_EACH_BIT(output, wrong) learner_reward(network, LEARNER_REWARD_OUTPUT_FIRST + output, FULL_REWARD * wanted[output]);
    learner_step(network);
    /* The traces of this beat must not reach the next. */
    learner_reset(network);
    network->is_frozen = learner->has_learned = true;
    return taught;
}

int monitor_teach(monitor_state *monitor, int64_t time_ms, char label)
{
    monitor_learner *learner = monitor->learner;
    int row = 0;
    while (MONITOR_TAUGHT_LABELS[row] && MONITOR_TAUGHT_LABELS[row] != label) row++;
    if (!learner || !MONITOR_TAUGHT_LABELS[row]) return -1;
    for (uint32_t beat = learner->given; beat-- && learner->coded - beat <= MONITOR_BEAT_QUEUE;)
        if (learner->beats[beat % MONITOR_BEAT_QUEUE].time_ms == time_ms)
            return teach(learner, learner->beats[beat % MONITOR_BEAT_QUEUE].channels, WANTED[row]);
    return -1;
}
