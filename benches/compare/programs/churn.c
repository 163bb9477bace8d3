// Each thread keeps a table of blocks of 8 to 1,023 bytes, and replaces one at random in each step.

#include <inttypes.h>
#include <pthread.h>
#include <stdio.h>
#include <stdlib.h>

enum { THREADS = 2, SLOTS = 4096, STEPS = 8000000, DOUBLINGS = 7 };

struct worker {
    pthread_t thread;
    uint64_t seed;
    uint64_t checksum;
};

static uint64_t xorshift(uint64_t state) {
    state ^= state << 13U;
    state ^= state >> 7U;
    return state ^ (state << 17U);
}

static void *churn(void *argument) {
    struct worker *worker = argument;
    unsigned char *slots[SLOTS] = {0};
    uint64_t bits = worker->seed;
    uint64_t checksum = 0;
    for (int step = 0; step < STEPS; step++) {
        bits = xorshift(bits);
        // Each doubling of size is equally likely.
        const size_t base = (size_t)8 << (((bits >> 32U) * DOUBLINGS) >> 32U);
        const size_t size = base + ((bits >> 16U) & (base - 1));
        unsigned char *block = malloc(size);
        if (block == NULL) {
            abort();
        }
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
    worker->checksum = checksum;
    return NULL;
}

int main(void) {
    struct worker workers[THREADS];
    for (int index = 0; index < THREADS; index++) {
        workers[index].seed = UINT64_C(0x9e3779b97f4a7c15) + (uint64_t)index;
        if (pthread_create(&workers[index].thread, NULL, churn, &workers[index]) != 0) {
            abort();
        }
    }
    for (int index = 0; index < THREADS; index++) {
        pthread_join(workers[index].thread, NULL);
        printf("%" PRIu64 "\n", workers[index].checksum);
    }
    return EXIT_SUCCESS;
}
