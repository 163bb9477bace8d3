/* Allocates at each awkward moment in the life of a process. It is linked with neighbour.c. */
#include "check.h"

#include <dlfcn.h>
#include <malloc.h>
#include <stdatomic.h>

void neighbour_work(void);

static char **arguments;
static void *from_before_libc;

static void before_libc(void) {
    use_heap();
    from_before_libc = realloc(filled(100, 5), 200);
}

__attribute__((used, section(".preinit_array"))) static void (*const BEFORE_LIBC)(void) = before_libc;

/* Streams are flushed after the last destructor. */
static ssize_t on_last_flush(void *cookie, const char *bytes, size_t size) {
    (void)cookie;
    check_and_free(from_before_libc, 5, 100);
    use_heap();
    return write(STDOUT_FILENO, bytes, size);
}

static void *work(void *unused) {
    neighbour_work();
    return unused;
}

static void from_the_loader_to_the_last_flush(void) {
    CHECK(atexit(use_heap) == 0);
    join_thread(start_thread(work, NULL));
}

static void *call(void *function) {
    ((void (*)(void))function)();
    return NULL;
}

static void libraries_come_and_go(void) {
    for (int i = 0; i < 10; i++) {
        void *library = dlopen(arguments[2], RTLD_NOW);
        CHECK(library != NULL);
        void *function = dlsym(library, "neighbour_work");
        CHECK(function != NULL && function != (void *)neighbour_work);
        join_thread(start_thread(call, function));
        CHECK(dlclose(library) == 0);
    }
    CHECK(dlopen("no such library", RTLD_NOW) == NULL && dlerror() != NULL);
}

static pthread_key_t late_key;

/* Sets the key again, so it runs in every round of destructors, after avalloc's. */
static void on_thread_exit(void *block) {
    check_and_free(block, 2, 300);
    free(filled(50 * KIB, 1));
    pthread_setspecific(late_key, filled(300, 2));
}

static void *set_late_key(void *leaves_abruptly) {
    pthread_setspecific(late_key, filled(300, 2));
    /* libc frees this text after all destructors. */
    CHECK(strerror(12345) != NULL);
    if (leaves_abruptly != NULL) {
        pthread_exit(NULL);
    }
    return NULL;
}

static void threads_allocate_while_they_end(void) {
    CHECK(pthread_key_create(&late_key, on_thread_exit) == 0);
    size_t before = mallinfo2().arena;
    for (int i = 0; i < 500; i++) {
        join_thread(start_thread(set_late_key, i % 2 == 0 ? NULL : &late_key));
    }
    CHECK(mallinfo2().arena < before + 4 * MIB);
}

static atomic_bool done;
static _Atomic(void *) passed;

static void *churn(void *unused) {
    while (!done) {
        free_chain(atomic_exchange(&passed, take_chain(200 * KIB)));
    }
    return unused;
}

static void in_child(void) {
    free_chain(atomic_exchange(&passed, NULL));
    join_thread(start_thread(work, NULL));
    malloc_trim(0);
}

static void fork_while_threads_allocate(void) {
    CHECK(pthread_atfork(use_heap, use_heap, use_heap) == 0);
    pthread_t threads[] = {start_thread(churn, NULL), start_thread(churn, NULL)};
    for (int i = 0; i < 20; i++) {
        run_in_child(in_child);
    }
    done = true;
    for (size_t i = 0; i < COUNT(threads); i++) {
        join_thread(threads[i]);
    }
}

static pthread_t main_thread;

static void *outlive_main(void *chain) {
    void *own = take_chain(16 * MIB);
    /* The third is the reclaimer, which must not keep the process alive. */
    CHECK_SOON(status_of("Threads:") == 3);
    done = true;
    join_thread(main_thread);
    free_chain(chain);
    free_chain(own);
    return NULL;
}

static void the_main_thread_may_exit_first(void) {
    main_thread = pthread_self();
    start_thread(outlive_main, take_chain(16 * MIB));
    CHECK_SOON(done);
    pthread_exit(NULL);
}

int main(int count, char **given) {
    (void)count;
    arguments = given;
    FILE *last = fopencookie(NULL, "w", (cookie_io_functions_t){.write = on_last_flush});
    CHECK(last != NULL && fputs("the end", last) >= 0);
    const struct test_case cases[] = {
        CASE(from_the_loader_to_the_last_flush), CASE(libraries_come_and_go),
        CASE(threads_allocate_while_they_end),   CASE(fork_while_threads_allocate),
        CASE(the_main_thread_may_exit_first),
    };
    return run_case(cases, COUNT(cases), arguments);
}
