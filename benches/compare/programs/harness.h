// What the C and C++ programs share: seeded numbers, threads, and the loop that repeats a unit of work.

#ifndef HARNESS_H
#define HARNESS_H

#include <inttypes.h>
#include <pthread.h>
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

enum { THREADS = 2 };

// Advances a state that is not zero, and returns it.
static inline uint64_t xorshift(uint64_t *state) {
    *state ^= *state << 13U;
    *state ^= *state >> 7U;
    *state ^= *state << 17U;
    return *state;
}

// A number below `limit`, which is under 2^32.
static inline size_t below(uint64_t *state, size_t limit) {
    return ((xorshift(state) >> 32U) * limit) >> 32U;
}

static inline void *checked(void *block) {
    if (block == NULL) {
        abort();
    }
    return block;
}

struct worker {
    pthread_t thread;
    uint64_t (*work)(uint64_t seed);
    uint64_t seed;
    uint64_t checksum;
};

static inline void *run_worker(void *argument) {
    struct worker *worker = (struct worker *)argument;
    worker->checksum = worker->work(worker->seed);
    return NULL;
}

// Runs `work` on THREADS threads, whose seeds count up from a multiple of THREADS, and adds their checksums.
static inline uint64_t on_threads(uint64_t (*work)(uint64_t seed)) {
    struct worker workers[THREADS];
    for (unsigned index = 0; index < THREADS; index++) {
        workers[index].work = work;
        workers[index].seed = UINT64_C(0x1e3779b97f4a7c15) * THREADS + index;
        if (pthread_create(&workers[index].thread, NULL, run_worker, &workers[index]) != 0) {
            abort();
        }
    }
    uint64_t checksum = 0;
    for (unsigned index = 0; index < THREADS; index++) {
        pthread_join(workers[index].thread, NULL);
        checksum += workers[index].checksum;
    }
    return checksum;
}

static inline void report_done(void) {
    if (puts("done") == EOF || fflush(stdout) == EOF) {
        abort();
    }
}

// Waits for the driver to ask for a unit of work, with an empty line. Returns 0 if there are no more.
static inline int prompted(void) {
    char newline = 0;
    return read(STDIN_FILENO, &newline, 1) == 1;
}

// A program's `main`. Says `done` when it is ready and after each unit, and prints the checksum at the end.
static inline int run_units(uint64_t (*unit)(void)) {
    uint64_t first = 0;
    report_done();
    for (int units = 0; prompted() != 0; units++) {
        const uint64_t checksum = unit();
        if (units > 0 && checksum != first) {
            (void)fputs("the same work gave another checksum\n", stderr);
            return EXIT_FAILURE;
        }
        first = checksum;
        report_done();
    }
    printf("checksum %" PRIu64 "\n", first);
    return EXIT_SUCCESS;
}

#endif
