/* Written by spikebeat: runs network.c for `spikebeat --backend cortex-m`, at the other end of a serial port.
 *
 * A frame is a version, a kind, a sequence number of 16 bits, its content, and the CRC-32 of all those. Numbers have
 * their low byte first. Frames are delimited by SLIP (RFC 1055), so both ends find the next one after any damage.
 * Each request gets one reply, with the request's kind and sequence number. */
#include "board.h"
#include "network.h"

#define VERSION 1
#define HEADER_BYTES 4
#define CHECKSUM_BYTES 4
#define MAX_CONTENT_BYTES 1024
/* The CRC register after a whole frame that ends in its right checksum. */
#define RIGHT_REMAINDER 0xDEBB20E3u

enum { END = 0xC0, ESCAPE = 0xDB, ESCAPED_END = 0xDC, ESCAPED_ESCAPE = 0xDD };
enum {
    /* Start the network anew. The reply has its digest, the board's clock in Hz, and the board's name. */
    HELLO = 1,
    /* Events of 16 bits of address and 16 of value. The reply is described at `run`. */
    RUN,
    RUN_TRACED,
    RESET,
    /* The reply has 16 bits for each synapse that learns. */
    WEIGHTS,
    /* Sent unasked after a reset, and in reply to all but HELLO from then on. */
    RESTARTED = 0x80,
    DAMAGED,
    UNKNOWN
};
/* An event's address is a channel, or after the channels a reward, or this. */
#define STEP 0xFFFF

static network_state state;
static uint8_t request[HEADER_BYTES + MAX_CONTENT_BYTES + CHECKSUM_BYTES];
static uint32_t reply_checksum;
/* By neuron, within one request: the steps that ended with a spike, a current or a voltage. */
static uint16_t active_steps[NETWORK_NEURONS];

static uint32_t checksum_with(uint32_t checksum, uint8_t byte)
{
    checksum ^= byte;
    for (int bit = 0; bit < 8; bit++) checksum = checksum >> 1 ^ (checksum & 1 ? 0xEDB88320u : 0);
    return checksum;
}

static void put(uint32_t value, int bytes)
{
    for (; bytes; bytes--, value >>= 8) {
        uint8_t byte = (uint8_t)value;
        reply_checksum = checksum_with(reply_checksum, byte);
        if (byte == END || byte == ESCAPE) board_write(ESCAPE), byte = byte == END ? ESCAPED_END : ESCAPED_ESCAPE;
        board_write(byte);
    }
}

static uint32_t half_word(const uint8_t *bytes) { return bytes[0] | (uint32_t)bytes[1] << 8; }

static void begin_reply(uint8_t kind)
{
    board_write(END);
    reply_checksum = UINT32_MAX;
    put(VERSION, 1), put(kind, 1), put(half_word(request + 2), 2);
}

static void end_reply(void)
{
    put(~reply_checksum, CHECKSUM_BYTES);
    board_write(END);
}

/* Gives the bytes of the next request's content, or -1 if it is damaged. */
static int receive(void)
{
    uint32_t size = 0, checksum = UINT32_MAX;
    for (uint8_t byte; (byte = board_read()) != END || !size;) {
        if (byte == END) continue;
        if (byte == ESCAPE) byte = board_read() == ESCAPED_END ? END : ESCAPE;
        if (size < sizeof request) request[size] = byte;
        size += size <= sizeof request;
        checksum = checksum_with(checksum, byte);
    }
    if (size < HEADER_BYTES + CHECKSUM_BYTES || size > sizeof request || checksum != RIGHT_REMAINDER) return -1;
    return (int)size - HEADER_BYTES - CHECKSUM_BYTES;
}

static void report_step(int count, int is_traced)
{
    put((uint32_t)count, 2);
    for (int at = 0; at < count; at++) put(state.fired[at], 2);
    for (uint32_t neuron = 0, next = 0; neuron < NETWORK_NEURONS; neuron++) {
        int32_t current = network_current(&state, neuron), voltage = state.voltage[neuron];
        uint32_t has_fired = next < (uint32_t)count && state.fired[next] == neuron;
        next += has_fired;
        active_steps[neuron] += has_fired || current || voltage;
        if (is_traced) put((uint32_t)current, 4), put((uint32_t)voltage, 4);
    }
}

/* For each step the reply has the number of neurons that fired and those neurons, in 16 bits each; and if it is traced,
 * each neuron's current and voltage in 32. It ends with 32 bits for each population's active updates, and 64 for the
 * cycles that the network's calls took. */
static void run(const uint8_t *event, const uint8_t *end, int is_traced)
{
    static const uint16_t population_ends[] = NETWORK_POPULATION_ENDS;
    uint64_t cycles = 0;
    for (; end - event >= 4; event += 4) {
        uint32_t address = half_word(event), before = board_cycles();
        int16_t value = (int16_t)half_word(event + 2);
        int count = 0;
        if (address == STEP) count = network_step(&state);
        else if (address + 1 <= NETWORK_CHANNELS) network_value(&state, address, value);
        else network_reward(&state, address - NETWORK_CHANNELS, value);
        cycles += board_cycles() - before;
        if (address == STEP) report_step(count, is_traced);
    }
    for (uint32_t population = 0, neuron = 0; neuron < NETWORK_NEURONS; population++) {
        uint32_t updates = 0;
        for (; neuron < population_ends[population]; neuron++) updates += active_steps[neuron], active_steps[neuron] = 0;
        put(updates, 4);
    }
    put((uint32_t)cycles, 4), put((uint32_t)(cycles >> 32), 4);
}

int main(void)
{
    int has_started = 0;
    begin_reply(RESTARTED), end_reply();
    for (;;) {
        int size = receive();
        uint8_t kind = request[1];
        if (size < 0) kind = DAMAGED;
        else if (request[0] != VERSION || kind < HELLO || kind > WEIGHTS) kind = UNKNOWN;
        else if (kind != HELLO && !has_started) kind = RESTARTED;
        begin_reply(kind);
        if (kind == HELLO) {
            network_start(&state);
            has_started = 1;
            put(NETWORK_DIGEST, 4), put(board_clock_hz, 4);
            for (const char *letter = board_name; *letter; letter++) put((uint8_t)*letter, 1);
        }
        if (kind == RUN || kind == RUN_TRACED) run(request + HEADER_BYTES, request + HEADER_BYTES + size, kind == RUN_TRACED);
        if (kind == RESET) network_reset(&state);
#if NETWORK_PLASTIC_SYNAPSES
        if (kind == WEIGHTS)
            for (int synapse = 0; synapse < NETWORK_PLASTIC_SYNAPSES; synapse++) put((uint16_t)state.weights[synapse], 2);
#endif
        end_reply();
    }
}
