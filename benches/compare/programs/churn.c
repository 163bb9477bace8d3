// Each thread keeps a table of blocks of 8 to 1,023 bytes, and replaces one at random in each step.

#include "harness.h"

enum { SLOTS = 4096, STEPS = 8000000, DOUBLINGS = 7 };

static uint64_t churn(uint64_t seed) {
    unsigned char *slots[SLOTS] = {0};
    uint64_t checksum = 0;
    for (int step = 0; step < STEPS; step++) {
        const uint64_t bits = xorshift(&seed);
        // Each doubling of size is equally likely.
        const size_t base = (size_t)8 << (((bits >> 32U) * DOUBLINGS) >> 32U);
        const size_t size = base + ((bits >> 16U) & (base - 1));
        unsigned char *block = checked(malloc(size));
        block[0] = block[size - 1] = (unsigned char)size;
        unsigned char **slot = &slots[bits % SLOTS];
        if (*slot != NULL) {
            checksum += **slot;
            free(*slot);
        }
        *slot = block;
    }
    for (int slot = 0; slot < SLOTS; slot++) {
        free(slots[slot]);
    }
    return checksum;
}

static uint64_t unit(void) {
    return on_threads(churn);
}

int main(void) {
    return run_units(unit);
}
