/* Heap bugs for a checker to find. Each argument is BUG:SIZE. With none, it is a correct program. */
#include <malloc.h>

#include "check.h"

/* Keeps the compiler and the linter from seeing the bugs. */
static char *hidden(void *block) {
    return (char *)opaque((uintptr_t)block); /* NOLINT(performance-no-int-to-ptr) */
}

/* Inlined for each size, since memcheck reports one error for each place. */
__attribute__((always_inline)) static inline void plant(const char *bug, size_t size) {
    volatile char *block = hidden(calloc(1, size));
    if (strcmp(bug, "use-after-free") == 0) {
        free(hidden((char *)block));
        opaque((size_t)block[3]);
    } else if (strcmp(bug, "overflow") == 0) {
        block[size] = 1;
        free((char *)block);
    } else if (strcmp(bug, "overflow-after-shrinking") == 0) {
        block = hidden(reallocarray((char *)block, size - 1, 1));
        block[size - 1] = 1;
        free((char *)block);
    } else if (strcmp(bug, "underflow") == 0) {
        block[-1] = 1;
        free((char *)block);
    } else if (strcmp(bug, "double-free") == 0) {
        free(hidden((char *)block));
        free((char *)block);
    } else {
        CHECK(strcmp(bug, "leak") == 0);
    }
}

static void *plant_named(void *argument) {
    char *bug = strsep((char **)&argument, ":");
    size_t size = strtoul(argument, NULL, 10);
    /* NOLINTBEGIN(bugprone-branch-clone) */
    if (size < KIB) {
        plant(bug, size);
    } else if (size < MIB) {
        plant(bug, size);
    } else {
        plant(bug, size);
    }
    /* NOLINTEND(bugprone-branch-clone) */
    return NULL;
}

static void behave(void) {
    char *block = aligned_alloc(256, 512);
    CHECK(is_aligned(block, 256) && malloc_usable_size(block) >= 512);
    memset(block, 7, 512);
    char *grown = realloc(block, 5000);
    CHECK(grown != NULL && holds(grown, 7, 512));
    free(grown);
    malloc_trim(0);
}

int main(int count, char **arguments) {
    behave();
    for (int i = 1; i < count; i++) {
        /* A thread that has ended leaves no stale pointer to hide a leak. */
        pthread_t thread;
        CHECK(pthread_create(&thread, NULL, plant_named, arguments[i]) == 0 && pthread_join(thread, NULL) == 0);
    }
    return 0;
}
