// Each thread takes 25 to 1,600 blocks of 16 to 64 bytes, writes them, frees them all, and begins again.

#include <string.h>

#include "harness.h"

enum { FEWEST = 25, MOST = 1600, BLOCKS_FOR_A_SHAPE = 400000 };

static uint64_t request(size_t count, size_t size) {
    unsigned char *blocks[MOST];
    for (size_t index = 0; index < count; index++) {
        blocks[index] = memset(checked(malloc(size)), (int)index, size);
    }
    uint64_t checksum = 0;
    for (size_t index = 0; index < count; index++) {
        checksum += blocks[index][size - 1];
        free(blocks[index]);
    }
    return checksum;
}

static uint64_t serve(uint64_t seed) {
    uint64_t checksum = seed;
    for (size_t size = 16; size <= 64; size *= 2) {
        for (size_t count = FEWEST; count <= MOST; count *= 4) {
            for (size_t done = 0; done < BLOCKS_FOR_A_SHAPE; done += count) {
                checksum += request(count, size);
            }
        }
    }
    return checksum;
}

static uint64_t unit(void) {
    return on_threads(serve);
}

int main(void) {
    return run_units(unit);
}
