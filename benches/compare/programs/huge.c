// One thread keeps a table of buffers of 5 to 25 MiB, and replaces one at random in each step.

#include "harness.h"

enum { SLOTS = 16, STEPS = 25, UNTIMED_UNITS = 5, MIB = 1048576, PAGE = 4096 };

static unsigned char *slots[SLOTS];

// The table lasts from unit to unit. Its slots go on being picked at random, so no unit repeats another's layout.
static uint64_t unit(void) {
    static uint64_t picks = 1;
    uint64_t sizes = UINT64_C(0x1e3779b97f4a7c15);
    uint64_t checksum = 0;
    for (int step = 0; step < STEPS; step++) {
        const size_t size = (size_t)5 * MIB + below(&sizes, (size_t)20 * MIB);
        unsigned char *buffer = checked(malloc(size));
        for (size_t offset = 0; offset < size; offset += PAGE) {
            buffer[offset] = (unsigned char)size;
        }
        checksum += buffer[PAGE];
        unsigned char **slot = &slots[below(&picks, SLOTS)];
        free(*slot);
        *slot = buffer;
    }
    return checksum;
}

int main(void) {
    // The time is to be that of a heap that has grown.
    for (int units = 0; units < UNTIMED_UNITS; units++) {
        unit();
    }
    return run_units(unit);
}
