/* Where memory comes from, how it is counted, and how it goes back. */
#include "check.h"

#include <errno.h>
#include <limits.h>
#include <malloc.h>
#include <sys/mman.h>
#include <sys/resource.h>

#ifndef MAP_FIXED_NOREPLACE
#define MAP_FIXED_NOREPLACE 0x100000
#endif

static char *current_break(void) {
    return sbrk(0);
}

static void mallinfo_follows_the_heap(void) {
    const size_t sizes[] = {100, 3000, 200 * KIB, 6 * MIB};
    void *blocks[16];
    for (size_t i = 0; i < COUNT(sizes); i++) {
        size_t before = mallinfo2().uordblks;
        size_t usable = 0;
        for (size_t j = 0; j < COUNT(blocks); j++) {
            blocks[j] = filled(sizes[i], 1);
            usable += malloc_usable_size(blocks[j]);
        }
        struct mallinfo2 info = mallinfo2();
        CHECK(info.uordblks + info.hblkhd == before + usable);
        CHECK(info.arena == info.uordblks + info.fordblks && info.keepcost <= info.fordblks);
        for (size_t j = 0; j < COUNT(blocks); j++) {
            free(blocks[j]);
        }
        CHECK(mallinfo2().uordblks < before + usable / 8);
    }
}

#pragma GCC diagnostic ignored "-Wdeprecated-declarations"
static void old_mallinfo_stops_at_int_max(void) {
    void *block = filled(MIB, 1);
    CHECK((size_t)mallinfo().uordblks == mallinfo2().uordblks && (size_t)mallinfo().arena == mallinfo2().arena);
    block = realloc(block, 2100 * MIB);
    CHECK(block != NULL && mallinfo2().uordblks >= 2100 * MIB && mallinfo().uordblks == INT_MAX);
    free(block);
}

static void malloc_trim_gives_back_pages_and_the_break(void) {
    char *start = current_break();
    size_t before = resident_bytes();
    void *chain = take_chain(100 * MIB);
    CHECK(current_break() >= start + 100 * MIB && resident_bytes() >= before + 99 * MIB);
    free_chain(chain);
    /* Small enough that only a trim gives it back. */
    free_chain(take_chain(2 * MIB));
    CHECK(malloc_trim(0) == 1);
    CHECK(resident_bytes() < before + MIB && mallinfo2().arena < MIB);
    CHECK(current_break() < start + 8 * MIB);
    CHECK(malloc_trim(0) == 0);
}

/* The thread's first use of a list comes at the top of the heap, with its first free. */
static void the_break_comes_down_after_large_blocks(void) {
    char *start = current_break();
    void *blocks[1000];
    for (size_t i = 0; i < COUNT(blocks); i++) {
        blocks[i] = filled(100 * KIB, 1);
    }
    CHECK(current_break() >= start + 90 * MIB);
    for (size_t i = COUNT(blocks); i > 0; i--) {
        free(blocks[i - 1]);
    }
    malloc_trim(0);
    CHECK(current_break() < start + 8 * MIB);
}

static void the_program_may_move_the_break(void) {
    const size_t size = 12345;
    void *chains[8];
    char *own[COUNT(chains)];
    for (size_t i = 0; i < COUNT(chains); i++) {
        chains[i] = take_chain(10 * MIB);
        own[i] = sbrk((intptr_t)size);
        CHECK((intptr_t)own[i] != -1);
        memset(own[i], 0xAB, size);
    }
    for (size_t i = 0; i < COUNT(chains); i++) {
        free_chain(chains[i]);
    }
    char *top = current_break();
    malloc_trim(0);
    CHECK(current_break() == top && resident_bytes() < 8 * MIB);
    CHECK((intptr_t)sbrk(-(intptr_t)size) != -1);
    free_chain(take_chain(120 * MIB));
    malloc_trim(0);
    for (size_t i = 0; i + 1 < COUNT(chains); i++) {
        CHECK(holds(own[i], 0xAB, size));
    }
}

static void mmap_takes_over_where_the_break_ends(void) {
    use_heap();
    char *wall = current_break() + MIB - (uintptr_t)current_break() % MIB;
    CHECK(mmap(wall, MIB, PROT_NONE, MAP_PRIVATE | MAP_ANONYMOUS | MAP_FIXED_NOREPLACE, -1, 0) == wall);
    errno = EDOM;
    free_chain(take_chain(64 * MIB));
    CHECK(errno == EDOM && current_break() <= wall);
}

static void running_out_is_enomem_and_passes(void) {
    const struct rlimit limit = {256 * MIB, 256 * MIB};
    CHECK(setrlimit(RLIMIT_AS, &limit) == 0);
    void *chain = NULL;
    size_t taken = 0;
    errno = 0;
    for (void **block = NULL; (block = malloc(8 * KIB)) != NULL; taken += 8 * KIB) {
        *block = chain;
        chain = block;
    }
    CHECK(errno == ENOMEM && taken > 200 * MIB);
    free_chain(chain);
    free(filled(150 * MIB, 1));
}

static pthread_barrier_t all_taken;

static void *take_and_sleep(void *chain) {
    *(void **)chain = take_chain(32 * MIB);
    pthread_barrier_wait(&all_taken);
    pause();
    return NULL;
}

static void memory_freed_to_sleeping_threads_comes_back(void) {
    void *chains[4];
    pthread_barrier_init(&all_taken, NULL, COUNT(chains) + 1);
    for (size_t i = 0; i < COUNT(chains); i++) {
        start_thread(take_and_sleep, &chains[i]);
    }
    pthread_barrier_wait(&all_taken);
    CHECK(resident_bytes() > 128 * MIB);
    for (size_t i = 0; i < COUNT(chains); i++) {
        free_chain(chains[i]);
    }
    CHECK_SOON(resident_bytes() < 12 * MIB);
}

static void mallopt_says_what_it_honours(void) {
    const int meaningless[] = {M_MXFAST,   M_TRIM_THRESHOLD, M_TOP_PAD,   M_MMAP_THRESHOLD,
                               M_MMAP_MAX, M_PERTURB,        M_ARENA_MAX, 12345};
    for (size_t i = 0; i < COUNT(meaningless); i++) {
        CHECK(mallopt(meaningless[i], 64) == 0);
    }
    CHECK(mallopt(M_TRIM_THRESHOLD, -1) == 1 && mallopt(M_MMAP_MAX, 0) == 1);
    free(filled(200 * MIB, 1));
    CHECK(resident_bytes() > 200 * MIB && malloc_trim(0) == 1 && resident_bytes() < 8 * MIB);
}

/* The size in the last element that starts so, which is of the whole heap. */
static size_t size_in(const char *xml, const char *element) {
    const char *found = strstr(strstr(xml, "</heap>"), element);
    CHECK(found != NULL);
    return strtoul(strstr(found, "size=\"") + strlen("size=\""), NULL, 10);
}

static void malloc_info_reports_the_heap(void) {
    char xml[2000] = {0};
    FILE *file = fmemopen(xml, sizeof xml - 1, "w");
    CHECK(file != NULL && setvbuf(file, NULL, _IONBF, 0) == 0);
    CHECK(malloc_info(1, file) == -1 && errno == EINVAL && xml[0] == 0);
    void *block = filled(20 * MIB, 1);
    free_chain(take_chain(MIB));
    struct mallinfo2 info = mallinfo2();
    CHECK(malloc_info(0, file) == 0 && fclose(file) == 0);
    CHECK(strstr(xml, "<malloc version=\"1\">\n<heap nr=\"0\">\n") == xml && strstr(xml, "/>\n</malloc>\n") != NULL);
    CHECK(size_in(xml, "<system type=\"current\"") == info.arena && info.arena > 20 * MIB);
    CHECK(size_in(xml, "<total type=\"fast\"") + size_in(xml, "<total type=\"rest\"") == info.fordblks);
    CHECK(size_in(xml, "<aspace type=\"total\"") >= size_in(xml, "<system type=\"max\""));
    free(block);
}

static void malloc_stats_prints(void) {
    void *block = filled(64 * MIB, 1);
    malloc_stats();
    free(block);
}

int main(int count, char **arguments) {
    (void)count;
    const struct test_case cases[] = {
        CASE(mallinfo_follows_the_heap),
        CASE(old_mallinfo_stops_at_int_max),
        CASE(malloc_trim_gives_back_pages_and_the_break),
        CASE(the_break_comes_down_after_large_blocks),
        CASE(the_program_may_move_the_break),
        CASE(mmap_takes_over_where_the_break_ends),
        CASE(running_out_is_enomem_and_passes),
        CASE(memory_freed_to_sleeping_threads_comes_back),
        CASE(mallopt_says_what_it_honours),
        CASE(malloc_info_reports_the_heap),
        CASE(malloc_stats_prints),
    };
    return run_case(cases, COUNT(cases), arguments);
}
