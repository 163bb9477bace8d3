/* What the test programs share. They are compiled with -fno-builtin, so every call is made. */
#ifndef CHECK_H
#define CHECK_H

#include <fcntl.h>
#include <pthread.h>
#include <stdbool.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/wait.h>
#include <unistd.h>

/* What an old glibc lacks, and avalloc defines all the same. */
#if !__GLIBC_PREREQ(2, 26)
__attribute__((weak)) void *reallocarray(void *block, size_t count, size_t size);
#endif
#if !__GLIBC_PREREQ(2, 33)
struct mallinfo2 {
    size_t arena, ordblks, smblks, hblks, hblkhd, usmblks, fsmblks, uordblks, fordblks, keepcost;
};
__BEGIN_DECLS
__attribute__((weak)) struct mallinfo2 mallinfo2(void);
__END_DECLS
#endif

#define KIB ((size_t)1 << 10)
#define MIB ((size_t)1 << 20)
#define COUNT(array) (sizeof(array) / sizeof *(array))

__attribute__((noreturn)) static inline void fail(const char *file, int line, const char *condition) {
    dprintf(STDERR_FILENO, "%s:%d: failed: %s\n", file, line, condition);
    _exit(1);
}

__attribute__((noreturn)) static inline void skip(const char *reason) {
    dprintf(STDERR_FILENO, "SKIPPED %s\n", reason);
    _exit(0);
}

#define CHECK(condition) ((condition) ? (void)0 : fail(__FILE__, __LINE__, #condition))

/* Waits for what another thread is to do, for at most 30 seconds. */
#define CHECK_SOON(condition)                                                                                          \
    for (int tries = 0; !(condition); tries++) {                                                                       \
        tries < 3000 ? (void)usleep(10000) : fail(__FILE__, __LINE__, #condition);                                     \
    }

struct test_case {
    const char *name;
    void (*run)(void);
};

#define CASE(function) {#function, function}

/* Runs the case that the first argument names. */
static inline int run_case(const struct test_case *cases, size_t count, char **arguments) {
    for (size_t i = 0; i < count && arguments[1] != NULL; i++) {
        if (strcmp(cases[i].name, arguments[1]) == 0) {
            cases[i].run();
            return 0;
        }
    }
    fail(__FILE__, __LINE__, "the argument names a case");
}

/* Hides a number from the compiler, which believes what libc's headers say of alignment. */
static inline size_t opaque(size_t number) {
    volatile size_t hidden = number;
    return hidden;
}

static inline bool is_aligned(const void *block, size_t align) {
    return block != NULL && opaque((uintptr_t)block) % align == 0;
}

static inline bool holds(const void *block, int byte, size_t size) {
    const unsigned char *bytes = (const unsigned char *)block;
    return size == 0 || (bytes[0] == (unsigned char)byte && memcmp(bytes, bytes + 1, size - 1) == 0);
}

static inline void *filled(size_t size, int byte) {
    void *block = malloc(size);
    CHECK(block != NULL);
    return memset(block, byte, size);
}

static inline void check_and_free(void *block, int byte, size_t size) {
    CHECK(holds(block, byte, size));
    free(block);
}

/* Takes, checks and frees blocks of every tier. */
static inline void use_heap(void) {
    const size_t sizes[] = {1, 24, 200, 5000, 40 * KIB, 300 * KIB, 5 * MIB};
    void *blocks[COUNT(sizes)];
    for (size_t i = 0; i < COUNT(sizes); i++) {
        blocks[i] = filled(sizes[i], (int)i + 1);
    }
    for (size_t i = 0; i < COUNT(sizes); i++) {
        check_and_free(blocks[i], (int)i + 1, sizes[i]);
    }
}

/* Fills `total` bytes with a chain of blocks of mixed sizes. */
static inline void *take_chain(size_t total) {
    void *head = NULL;
    for (size_t taken = 0, i = 0; taken < total; i++) {
        size_t size = i % 64 == 0 ? 50 * KIB : 16 + i * 37 % 2000;
        void **block = (void **)filled(size, 1);
        *block = head;
        head = block;
        taken += size;
    }
    return head;
}

static inline void free_chain(void *head) {
    while (head != NULL) {
        void *next = *(void **)head;
        free(head);
        head = next;
    }
}

/* A number in /proc/self/status, read without allocating. */
static inline size_t status_of(const char *key) {
    char text[8192] = {0};
    int file = open("/proc/self/status", O_RDONLY | O_CLOEXEC);
    CHECK(read(file, text, sizeof text - 1) > 0 && close(file) == 0);
    const char *line = strstr(text, key);
    CHECK(line != NULL);
    return strtoul(line + strlen(key), NULL, 10);
}

static inline size_t resident_bytes(void) {
    return status_of("RssAnon:") * KIB;
}

static inline pthread_t start_thread(void *(*run)(void *), void *argument) {
    pthread_t thread = 0;
    CHECK(pthread_create(&thread, NULL, run, argument) == 0);
    return thread;
}

static inline void *join_thread(pthread_t thread) {
    void *result = NULL;
    CHECK(pthread_join(thread, &result) == 0);
    return result;
}

static inline void run_in_child(void (*run)(void)) {
    pid_t child = fork();
    if (child == 0) {
        run();
        _exit(0);
    }
    int status = -1;
    CHECK(child > 0 && waitpid(child, &status, 0) == child && status == 0);
}

#endif
