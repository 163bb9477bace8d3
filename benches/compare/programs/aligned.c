// Threads fill aligned buffers of up to 16 KB, and swap them for others' through a shared table.

#include <stdatomic.h>
#include <string.h>

#include "harness.h"

enum { SLOTS = 512, STEPS = 200000, LARGEST = 16000 };

static _Atomic(size_t *) table[SLOTS];

// A buffer starts with its size. Each is counted once, by whichever thread frees it.
static uint64_t consume(size_t *buffer) {
    if (buffer == NULL) {
        return 0;
    }
    const uint64_t checksum = *buffer + ((unsigned char *)buffer)[*buffer - 1];
    free(buffer);
    return checksum;
}

static uint64_t trade(uint64_t seed) {
    uint64_t checksum = 0;
    for (int step = 0; step < STEPS; step++) {
        const size_t alignment = (size_t)16 << below(&seed, 5);
        const size_t size = (below(&seed, LARGEST / alignment) + 1) * alignment;
        size_t *buffer = memset(checked(aligned_alloc(alignment, size)), step, size);
        *buffer = size;
        checksum += consume(atomic_exchange(&table[below(&seed, SLOTS)], buffer));
    }
    return checksum;
}

static uint64_t unit(void) {
    uint64_t checksum = on_threads(trade);
    for (int slot = 0; slot < SLOTS; slot++) {
        checksum += consume(atomic_exchange(&table[slot], NULL));
    }
    return checksum;
}

int main(void) {
    return run_units(unit);
}
